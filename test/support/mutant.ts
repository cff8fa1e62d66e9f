// Breaks a copy of the build on purpose, to show that a check would notice.
//
// A mutant is a comment in src/, on the line above the code that it breaks, so it moves with that
// code and costs the product nothing. docs/testing.md explains the four ways to break it:
//
//   // Mutant NAME: skip
//   // Mutant NAME: no await
//   // Mutant NAME: test EXPRESSION
//   // Mutant NAME: value EXPRESSION
import { readdirSync, readFileSync } from 'node:fs';
import { cp, mkdtemp, rm, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { transform } from 'esbuild';
import { parseAst } from 'vitest/node';

export const root = fileURLToPath(new URL('../..', import.meta.url));

export interface Marker {
  name: string;
  /** Relative to src/. */
  file: string;
  /** What the comment says after the name. */
  how: string;
  /** Where the code after the comment starts. */
  offset: number;
}

interface SyntaxNode {
  type: string;
  start: number;
  end: number;
  // biome-ignore lint/suspicious/noExplicitAny: the fields depend on the type of the node.
  [field: string]: any;
}

export const readSource = (file: string) => readFileSync(join(root, 'src', file), 'utf8');

export function markersIn(file: string, source: string): Marker[] {
  const pattern = /\/\/ Mutant ([\w-]+): (.*)(?=((?:\s*\/\/.*)*\s*))/g;
  return [...source.matchAll(pattern)].map(({ 0: comment, 1: name, 2: how, 3: gap, index }) => ({
    name,
    file,
    how,
    offset: index + comment.length + gap.length,
  }));
}

let found: Marker[] | undefined;

export function allMarkers(): Marker[] {
  found ??= readdirSync(join(root, 'src'), { recursive: true, encoding: 'utf8' })
    .filter((file) => /(?<!\.test)\.ts$/.test(file))
    .flatMap((file) => markersIn(file, readSource(file)));
  return found;
}

/** Returns the source with these markers of it carried out. Throws if one does not fit its code. */
export function mutate(source: string, markers: readonly Marker[]): string {
  const program = parseAst(source, { lang: 'ts' }) as unknown as SyntaxNode;
  const edits = markers.map((marker) => editFor(marker, program, source));
  return edits
    .sort((a, b) => b.start - a.start)
    .reduce((text, { start, end, code }) => text.slice(0, start) + code + text.slice(end), source);
}

function editFor({ name, file, how, offset }: Marker, program: SyntaxNode, source: string) {
  const fail = (problem: string): never => {
    const line = source.slice(0, offset).split('\n').length;
    throw new Error(`The mutant ${name} at src/${file}:${line} ${problem}.`);
  };
  const textOf = ({ start, end }: SyntaxNode) => source.slice(start, end);
  const replace = ({ start, end }: SyntaxNode, code: string) => ({ start, end, code });
  const node = nodeAt(program, offset) ?? fail('has no code after it');
  const value = valueIn(node);

  if (how === 'skip')
    return node.type.endsWith('Statement') ? replace(node, ';') : fail('needs a statement');
  if (how === 'no await')
    return value?.type === 'AwaitExpression'
      ? replace(value, textOf(value.argument))
      : fail('needs an await');
  const [, verb, expression] = /^(test|value) (.+)$/.exec(how) ?? fail(`cannot "${how}"`);
  const target =
    verb === 'test'
      ? (node.test ?? value?.test ?? fail('needs an if, a while or a conditional expression'))
      : (value ?? fail('needs something with a value'));
  return replace(target, `(${expression.replaceAll('$', () => `(${textOf(target)})`)})`);
}

/** The outermost node that starts at the offset. */
function nodeAt(parent: SyntaxNode, offset: number): SyntaxNode | undefined {
  const child = Object.values(parent)
    .flat()
    .find((one) => one?.type && one.start <= offset && offset < one.end);
  return child === undefined || child.start === offset ? child : nodeAt(child, offset);
}

/** The expression that a node computes, returns, or gives a name to. */
function valueIn(node: SyntaxNode): SyntaxNode | undefined {
  switch (node.type) {
    case 'ExportNamedDeclaration':
      return node.declaration && valueIn(node.declaration);
    case 'VariableDeclaration':
      return node.declarations[0].init;
    case 'ReturnStatement':
      return node.argument;
    case 'ExpressionStatement':
      return valueIn(node.expression);
    case 'Property':
    case 'PropertyDefinition':
      return node.value;
    case 'AssignmentExpression':
    case 'AssignmentPattern':
      return node.right;
    default:
      return /(Expression|Literal|Identifier)$/.test(node.type) ? node : undefined;
  }
}

/** The files that these mutants change, each with its broken source. */
export function mutatedSources(names: readonly string[]): Map<string, string> {
  const markers = names.flatMap((name) => {
    const own = allMarkers().filter((marker) => marker.name === name);
    if (own.length === 0) throw new Error(`No comment in src/ marks the mutant ${name}.`);
    return own;
  });
  const files = new Set(markers.map(({ file }) => file));
  const markersOf = (file: string) => markers.filter((marker) => marker.file === file);
  return new Map([...files].map((file) => [file, mutate(readSource(file), markersOf(file))]));
}

export async function compile(source: string): Promise<string> {
  const tsconfigRaw = { compilerOptions: { verbatimModuleSyntax: true } };
  const { code } = await transform(source, { loader: 'ts', target: 'es2023', tsconfigRaw });
  return code.replace(/("\.\.?\/[^"]*)\.ts"/g, '$1.js"');
}

/** Hands `use` a broken copy of dist/, which it may import from or run, and removes it afterwards. */
export async function withMutant<T>(
  names: string | string[],
  use: (distDirectory: string) => T | Promise<T>,
) {
  const sources = mutatedSources([names].flat());
  const scratch = await mkdtemp(join(tmpdir(), 'quorate-mutant-'));
  // Under node_modules, so that Vitest leaves the loading to Node.
  const copy = join(scratch, 'node_modules', 'quorate');
  const dist = join(copy, 'dist');
  try {
    await cp(join(root, 'dist'), dist, {
      recursive: true,
      filter: (path) => !path.endsWith('.ts'),
    });
    await cp(join(root, 'package.json'), join(copy, 'package.json'));
    await symlink(join(root, 'node_modules'), join(copy, 'node_modules'), 'junction');
    for (const [file, source] of sources)
      await writeFile(join(dist, file.replace(/\.ts$/, '.js')), await compile(source));
    return await use(dist);
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

/** A module of the copy. Its classes, errors included, are not those of src/. */
export function importFrom<Module>(distDirectory: string, file: string): Promise<Module> {
  return import(pathToFileURL(join(distDirectory, file)).href);
}
