import { copyFileSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { cloneWorkingTree, root, run } from '../shell.ts';

const installMs = 600_000;
const tsc = join(root, 'node_modules/.bin/tsc');
const strictConsumer = [
  ...['--strict', '--exactOptionalPropertyTypes', '--skipLibCheck', 'false'],
  ...['--module', 'nodenext', '--target', 'es2022', 'main.ts'],
];

/** Each turns a fresh clone into something that `npm install` takes. */
const sources = {
  async 'npm pack'(clone: string): Promise<string> {
    await run(clone, ['npm', 'pack']);
    return join(clone, readdirSync(clone).find((name) => name.endsWith('.tgz')) ?? 'no tarball');
  },
  async 'a git URL'(clone: string): Promise<string> {
    return `git+${pathToFileURL(clone)}`;
  },
};

describe.each(Object.entries(sources))('installed from %s', (_, packageOf) => {
  let scratch: string;
  let project: string;
  let installed: string[];

  beforeAll(async () => {
    scratch = mkdtempSync(join(tmpdir(), 'quorate-install-'));
    const clone = join(scratch, 'clone');
    await cloneWorkingTree(clone);
    project = join(scratch, 'project');
    mkdirSync(project);
    writeFileSync(join(project, 'package.json'), '{ "private": true, "type": "module" }');
    await run(project, ['npm', 'install', await packageOf(clone)]);
    // Nothing may lean on the sources from here on.
    rmSync(clone, { recursive: true });
    installed = readdirSync(join(project, 'node_modules'), { recursive: true, encoding: 'utf8' });
    copyFileSync(new URL('consumer/main.ts', import.meta.url), join(project, 'main.ts'));
  }, installMs);

  afterAll(() => rmSync(scratch, { recursive: true, force: true }));

  test('native code comes prebuilt', () => {
    const addons = installed.filter((path) => path.endsWith('.node'));
    expect(addons).toContainEqual(expect.stringMatching(/^classic-level\/prebuilds\//));
    expect(addons.filter((path) => !path.includes('/prebuilds/'))).toEqual([]);
    expect(installed.filter((path) => /(^|\/)build$/.test(path))).toEqual([]);
  });

  test('sources, tests and development tools stay behind', () => {
    expect(installed).toContain('quorate/docs/cli.md');
    const unwanted = /^(@types|typescript|vitest)\/|^quorate\/(src|test)\/|^quorate\/.*\.test\./;
    expect(installed.filter((path) => unwanted.test(path))).toEqual([]);
  });

  test('a strict application compiles with no other types, and syncs', async () => {
    await run(project, [tsc, ...strictConsumer]);
    expect(JSON.parse(await run(project, [process.execPath, 'main.js']))).toEqual({
      outcome: { status: 'committed' },
      tentative: { guest: 7 },
      stock: 7,
      seats: [{ key: 'seat/12A', value: { guest: 7 }, committed: true }],
      refusal: 'REJECTED',
      pending: 0,
      balance: 10,
    });
  });

  test("it also compiles with Node's types in place of the browser's", async () => {
    const nodeTypes = ['--typeRoots', join(root, 'node_modules/@types'), '--types', 'node'];
    const args = [...strictConsumer, ...nodeTypes, '--lib', 'es2022', '--noEmit'];
    expect(await run(project, [tsc, ...args])).toBe('');
  });

  test('every export loads', async () => {
    const script = `for (const name of ['browser', 'files', 'http', 'jobs', 'level', 'shards'])
      console.log(Object.keys(await import('quorate/' + name)).length > 0)`;
    expect(await run(project, [process.execPath, '--input-type=module', '-e', script])).toBe(
      'true\n'.repeat(6),
    );
  });

  test('the quorate command imports and exports', async () => {
    const command = join(project, 'node_modules/.bin/quorate');
    const quorate = (...args: string[]) => run(project, [command, '-C', 'shop', ...args]);
    writeFileSync(join(project, 'stock.csv'), 'sku,count\n007,3\n');
    await quorate('init', '--name', 'shop');
    await quorate('import', 'stock.csv', '--key', 'sku');
    expect(await quorate('get', '007', '--committed')).toBe('{"sku":"007","count":3}\n');
    expect(await quorate('export', '--format', 'csv')).toMatch(
      /^key,sku,count\r?\n007,007,3\r?\n$/,
    );
  });
});
