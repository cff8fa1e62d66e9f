import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { wording } from '../../src/machine/reasons.ts';

test('the manual lists every code, and no other', () => {
  const page = readFileSync(new URL('../../docs/reasons.md', import.meta.url), 'utf8');
  const firstCells = page.match(/^\| `[^|]*/gm) ?? [];
  const inner = page.match(/^These occur only within other reasons.*/m) ?? [];
  const listed = [...firstCells, ...inner].join().match(/(?<=`)[a-z-]+(?=`)/g) ?? [];
  expect(listed.sort()).toEqual(Object.keys(wording).sort());
});
