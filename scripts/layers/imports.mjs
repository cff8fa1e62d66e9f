// Reads what the files of src/ import: values and types, at load and on first use.
import { readdirSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { join, posix, sep } from 'node:path';
import { parseAst } from 'vitest/node';

/**
 * Maps each file in a folder, tests aside, to its imports. `path` is relative to the folder, and
 * `builtin` names a module of Node. Packages are left out.
 */
export function readImports(folder) {
  const files = readdirSync(folder, { recursive: true })
    .map((file) => file.replaceAll(sep, '/'))
    .filter((file) => /(?<!\.test)\.c?tsx?$/.test(file))
    .sort();
  return new Map(
    files.map((file) => [file, importsOf(file, readFileSync(join(folder, file), 'utf8'))]),
  );
}

export function importsOf(file, source) {
  const lang = file.endsWith('.d.ts') ? 'dts' : file.endsWith('x') ? 'tsx' : 'ts';
  return specifiersIn(parseAst(source, { lang }), []).flatMap((specifier) => {
    if (specifier.startsWith('.')) return { path: posix.join(posix.dirname(file), specifier) };
    return isBuiltin(specifier) ? { builtin: specifier } : [];
  });
}

/** Every kind of import and re-export has its specifier in `source`, but for `import x = require()`. */
function specifiersIn(node, found) {
  const literal = node.type === 'TSExternalModuleReference' ? node.expression : node.source;
  if (typeof literal?.value === 'string') found.push(literal.value);
  for (const child of Object.values(node))
    if (typeof child === 'object' && child !== null) specifiersIn(child, found);
  return found;
}
