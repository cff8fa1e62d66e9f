import { expect, test } from 'vitest';
import { KeyIndex } from './key-index.ts';

test('finds every repeat and nothing else, across many growths', () => {
  const keys = Array.from({ length: 200_000 }, (_, n) => n.toString(36)).concat('\0', '\0\0');
  const index = new KeyIndex();
  expect(keys.filter((key, n) => index.claim(key, n + 1) !== undefined)).toEqual([]);
  expect(keys.filter((key, n) => index.claim(key, 999_999) !== n + 1)).toEqual([]);
});
