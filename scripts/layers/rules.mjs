// Holds the imports of src/ to the tables of docs/layers.md.

/** A path that ends in a slash covers all beneath it. Any other names one file. */
const covers = (path, file) => (path.endsWith('/') ? file.startsWith(path) : file === path);
const coveredBy = (paths, file) => paths.some((path) => covers(path, file));
const pathsIn = (cell = '') => [...cell.matchAll(/`([^`]+)`/g)].map(([, path]) => path);

/** The rows of the table whose first column has this title, each as a map from titles to cells. */
function tableIn(markdown, title) {
  const cellsOf = (line) =>
    line
      .split('|')
      .slice(1, -1)
      .map((cell) => cell.trim());
  const table = markdown.split(/\r?\n\r?\n/).find((block) => block.startsWith(`| ${title} |`));
  if (table === undefined) throw new Error(`The rules have no table that starts with "${title}".`);
  const [titles, , ...rows] = table.trim().split('\n').map(cellsOf);
  return rows.map((row) => Object.fromEntries(titles.map((name, at) => [name, row[at]])));
}

export function parseRules(markdown) {
  return {
    layers: tableIn(markdown, 'Layer').map((row) => ({
      paths: pathsIn(row.Layer),
      mayUseNode: row.Node === 'yes',
      barred: pathsIn(row['Never imports']),
    })),
    privateParts: tableIn(markdown, 'Private').map((row) => ({
      paths: pathsIn(row.Private),
      importers: pathsIn(row['Only for']),
    })),
  };
}

/** Returns a sentence for each breach. `imports` is what `readImports` gives. */
export function breachesOf({ layers, privateParts }, imports) {
  // Longest first, so that a folder with a row of its own is not taken for its parent.
  const places = layers
    .flatMap((layer, rank) => layer.paths.map((name) => ({ ...layer, name, rank })))
    .sort((a, b) => b.name.length - a.name.length);
  const layerOf = (file) => places.find(({ name }) => covers(name, file));

  const problemWith = (file, layer, { path, builtin }) => {
    if (builtin) return layer.mayUseNode ? undefined : `${layer.name} must run without Node`;
    const target = layerOf(path);
    if (target === undefined) return 'that is in no layer';
    if (target.rank > layer.rank) return `${target.name} comes after ${layer.name}`;
    if (coveredBy(layer.barred, path)) return `${layer.name} never imports ${target.name}`;
    const part = privateParts.find(
      ({ paths, importers }) =>
        coveredBy(paths, path) && !coveredBy([...paths, ...importers], file),
    );
    return part && `that is only for ${part.importers.join(', ')}`;
  };

  const breaches = [];
  for (const [file, imported] of imports) {
    const layer = layerOf(file);
    if (layer === undefined) breaches.push(`${file} is in no layer.`);
    for (const one of layer ? imported : []) {
      const problem = problemWith(file, layer, one);
      if (problem) breaches.push(`${file} imports ${one.path ?? one.builtin}, but ${problem}.`);
    }
  }

  // A rule about a path that has been renamed would hold nothing.
  const named = [...layers, ...privateParts].flatMap(({ paths, barred = [], importers = [] }) => [
    ...paths,
    ...barred,
    ...importers,
  ]);
  for (const path of new Set(named))
    if (![...imports.keys()].some((file) => covers(path, file)))
      breaches.push(`The rules name ${path}, which does not exist.`);
  return breaches;
}

/** Returns a sentence for each import that closes a circle, in a depth-first walk. */
export function circlesIn(imports) {
  const [circles, trail, seen] = [[], [], new Set()];
  const visit = (file) => {
    const start = trail.indexOf(file);
    if (start >= 0) circles.push(`A circle: ${[...trail.slice(start), file].join(' > ')}`);
    if (seen.has(file)) return;
    seen.add(file);
    trail.push(file);
    for (const path of new Set(imports.get(file)?.flatMap(({ path }) => path ?? []))) visit(path);
    trail.pop();
  };
  for (const file of imports.keys()) visit(file);
  return circles;
}
