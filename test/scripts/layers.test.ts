import { spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { importsOf } from '../../scripts/layers/imports.mjs';
import { breachesOf, circlesIn, parseRules } from '../../scripts/layers/rules.mjs';
import { temporaryDirectory } from '../support/cli.ts';

const rules = `
# Layers

| Layer | Holds | Node | Never imports |
|---|---|---|---|
| \`low/inner/\` | The \`first\` | yes | |
| \`low/\` | | no | |
| \`middle/\` | | yes | |
| \`top/\`, \`index.ts\` | | yes | \`low/inner/\` |

| Private | Only for | Why |
|---|---|---|
| \`middle/state.ts\` | \`middle/\` | |
`;

const lawful = {
  'low/inner/a.ts': "import 'node:fs';",
  'low/a.ts': "import './inner/a.ts'; import 'a-package';",
  'middle/state.ts': "import '../low/a.ts';",
  'middle/a.ts': "import './state.ts';",
  'top/a.ts': "import '../middle/a.ts';",
  'index.ts': "export * from './top/a.ts';",
};

function problemsWith(changed: Record<string, string>, text = rules) {
  const files = Object.entries({ ...lawful, ...changed });
  const imports = new Map(files.map(([file, source]) => [file, importsOf(file, source)]));
  return [...breachesOf(parseRules(text), imports), ...circlesIn(imports)];
}

test('imports that keep the rules pass', () => {
  expect(problemsWith({})).toEqual([]);
});

test.each([
  ['low/b.ts', "import '../top/a.ts';", 'top/ comes after low/'],
  ['low/inner/b.ts', "import '../a.ts';", 'low/ comes after low/inner/'],
  ['low/b.ts', "import 'node:fs';", 'low/ must run without Node'],
  ['low/b.ts', "import 'fs/promises';", 'low/ must run without Node'],
  ['top/b.ts', "import '../low/inner/a.ts';", 'top/ never imports low/inner/'],
  ['top/b.ts', "import '../middle/state.ts';", 'only for middle/'],
  ['top/b.ts', "import '../../test/a.ts';", 'that is in no layer'],
  ['new/a.ts', '', 'new/a.ts is in no layer'],
])('%s may not be `%s`', (file, source, problem) => {
  expect(problemsWith({ [file]: source })).toEqual([expect.stringContaining(problem)]);
});

test.each([
  "import { a } from './a.ts';",
  "import type { A } from './a.ts';",
  "export type { A } from './a.ts';",
  "export * from './a.ts';",
  "const load = () => import('./a.ts');",
  "type A = typeof import('./a.ts');",
])('`%s` can close a circle', (source) => {
  expect(problemsWith({ 'middle/state.ts': source })).toEqual([
    'A circle: middle/state.ts > middle/a.ts > middle/state.ts',
  ]);
});

test('a rule about a file that is gone fails, and so do rules without their table', () => {
  expect(problemsWith({}, rules.replace('state.ts', 'old.ts'))).toEqual([
    'The rules name middle/old.ts, which does not exist.',
  ]);
  expect(() => parseRules(rules.replace('| Private', '| Secret'))).toThrow('no table');
});

test('the command fails on a breach, and passes over tests', () => {
  const cwd = temporaryDirectory();
  const write = (path: string, text: string) => {
    mkdirSync(dirname(join(cwd, path)), { recursive: true });
    writeFileSync(join(cwd, path), text);
  };
  write('docs/layers.md', rules);
  const files = {
    ...lawful,
    'low/b.ts': "import 'node:fs';",
    'low/a.test.ts': "import 'node:fs';",
  };
  for (const [file, source] of Object.entries(files)) write(`src/${file}`, source);
  const script = join(import.meta.dirname, '../../scripts/layers/check.mjs');
  const { status, stderr } = spawnSync(process.execPath, [script], { cwd, encoding: 'utf8' });
  expect([status, stderr.match(/^low.*/gm)]).toEqual([
    1,
    ['low/b.ts imports node:fs, but low/ must run without Node.'],
  ]);
});
