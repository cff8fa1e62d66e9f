import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { replay } from '../support/scenario/transcript.ts';

const folder = new URL('scenarios/', import.meta.url);

test.each(readdirSync(folder).filter((name) => name.endsWith('.txt')))('%s', async (name) => {
  const file = new URL(name, folder);
  const read = () => readFileSync(file, 'utf8').replaceAll('\r\n', '\n');
  const actual = await replay(read());
  if (process.env.QUORATE_REWRITE) writeFileSync(file, actual);
  expect(actual).toBe(read());
});
