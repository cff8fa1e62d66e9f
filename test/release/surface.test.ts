// The build must offer all that the release did. It may offer more.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { breaksIn } from './surface/compatibility.ts';
import { commandsOf, constantsOf, routesOf } from './surface/facts.ts';
import { lostFrom, readReport } from './surface/report.ts';
import { type Types, typesOf } from './surface/types.ts';

const root = fileURLToPath(new URL('../..', import.meta.url));

test('every export is there, with a type that can stand in for the release’s', () => {
  expect(breaksIn(JSON.parse(readReport('types.json')), typesOf(root))).toEqual([]);
});

test('so is every limit and error code', () => {
  expect(lostFrom('constants.txt', constantsOf(root))).toEqual([]);
});

test('every command, argument, flag and default', () => {
  expect(lostFrom('commands.txt', commandsOf(root))).toEqual([]);
});

test('every route, with its fields', () => {
  expect(lostFrom('routes.txt', routesOf(root))).toEqual([]);
});

function typesIn(declarations: string): Types {
  const folder = mkdtempSync(join(tmpdir(), 'quorate-types-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const exports = { '.': { types: 'dist/index.d.ts' } };
  mkdirSync(join(folder, 'dist'));
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ type: 'module', exports }));
  writeFileSync(join(folder, 'dist/index.d.ts'), `${declarations}; export {}`);
  return typesOf(folder);
}

test('the comparison of types passes additions, and names each break', () => {
  const before = typesIn(`
    interface Options { a?: number; b?: 'x' | 'y'; c?: string; d: string }
    interface Result { a: number; b: 'x' | 'y'; c: string; d: string[]; next?: Result }
    export class Db { #private; get(key: string, options?: Options): Promise<Result>; end(): void }
    export type Gone = 1;
    export function open(name?: string): Db;
    export function use(db: Db): void`);
  const grown = typesIn(`
    interface Renamed { a?: number | string; b?: 'x' | 'y' | 'z'; c?: string; d?: string; e?: 1 }
    interface Base { a: number; b: 'x' | 'y' | 'z'; c: string; d: string[]; e: 1; next: Base }
    export class Db { #private; get(key: string, options?: Renamed): Promise<Base>; end(): 1; more: 1 }
    export type Gone = 1;
    export function open(name?: string, more?: 1): Db;
    export function use(db: Db): void`);
  const broken = typesIn(`
    interface Options { b?: 'x'; c: string; d: string; e: 1 }
    interface Result { a?: number; b: 'x' | 'y'; c: number; d: number[]; next?: Result }
    export class Db { #private; get(key: string, options?: Options): Promise<Result> }
    export function open(name: string): Db;
    export function use(db: Db): void`);
  expect(breaksIn(before, grown)).toEqual([]);
  expect(breaksIn(before, broken)).toEqual(
    expect.arrayContaining([
      'Options.a is gone',
      'Options.b is no longer "y"',
      'Options.c is now required',
      'Options.e is new, and required',
      'Result.a may now be undefined',
      'Result.c is no longer string',
      'Result.d<0> is no longer string',
      'Db.end is gone',
      'quorate type Gone is gone',
      'open needs more arguments',
    ]),
  );
});
