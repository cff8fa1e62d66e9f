// The searches for mutants are slow. This tells at once if a change has left one without its place.
import { spawnSync } from 'node:child_process';
import { cpSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { temporaryDirectory } from '../support/cli.ts';
import { allMarkers, compile, markersIn, mutate, mutatedSources, root } from '../support/mutant.ts';
import { mutantNames } from './mutants.ts';

test('the mutants that tests ask for are those that the source marks', () => {
  const marked = new Set(allMarkers().map(({ name }) => name));
  expect([...marked].sort()).toEqual([...mutantNames].sort());
});

test('each mutant fits the code after its comment', async () => {
  for (const name of mutantNames)
    for (const source of mutatedSources([name]).values()) await compile(source);
});

test('the names that mutants use exist, and have the right types', () => {
  const usesNames = /^(test|value) (?!(true|false|undefined|\d+|\[\])$)/;
  const markers = allMarkers().filter(({ how }) => usesNames.test(how));
  const sources = mutatedSources([...new Set(markers.map(({ name }) => name))]);

  const copy = temporaryDirectory();
  for (const path of ['src', 'package.json'])
    cpSync(join(root, path), join(copy, path), { recursive: true });
  symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'), 'junction');
  for (const [file, source] of sources) writeFileSync(join(copy, 'src', file), source);
  const project = {
    extends: join(root, 'tsconfig.json'),
    compilerOptions: {
      rootDir: 'src',
      noEmit: true,
      declaration: false,
      isolatedDeclarations: false,
      noUnusedLocals: false,
      noUnusedParameters: false,
    },
    include: ['src/**/*.d.ts', ...[...sources.keys()].map((file) => `src/${file}`)],
  };
  writeFileSync(join(copy, 'tsconfig.json'), JSON.stringify(project));

  const compiler = join(root, 'node_modules/typescript/bin/tsc');
  const { stdout, status } = spawnSync(process.execPath, [compiler], { cwd: copy });
  expect({ errors: String(stdout), status }).toEqual({ errors: '', status: 0 });
});

const broken = (how: string, code: string) => {
  const source = `async function f() {\n// Mutant m: ${how}\n// A remark.\n${code}\n}`;
  return mutate(source, markersIn('f.ts', source)).split('\n').slice(3, -1).join('\n');
};

test.each([
  ['skip', 'if (a) b();', ';'],
  ['no await', 'await a.b(c);', 'a.b(c);'],
  ['test false', 'while (a &&\nb) c();', 'while ((false)) c();'],
  ['test true', 'const a = b ? c : d;', 'const a = (true) ? c : d;'],
  ['value $ + 1', 'return a * b;', 'return ((a * b) + 1);'],
])('"%s" turns `%s` into `%s`', (how, code, expected) => {
  expect(broken(how, code)).toBe(expected);
});

test.each([
  ['skip', 'const a = 1;', 'needs a statement'],
  ['no await', 'a();', 'needs an await'],
  ['test true', 'return a;', 'needs an if'],
  ['value 1', 'if (a) b();', 'needs something with a value'],
  ['value 1', '', 'has no code after it'],
  ['invert', 'a();', 'cannot "invert"'],
])('"%s" does not fit `%s`', (how, code, problem) => {
  expect(() => broken(how, code)).toThrow(problem);
});
