import { expect, test } from 'vitest';
import { ProgressLine } from './progress-line.ts';

test.each([
  [true, ['\r\x1b[KChecking: 0%', '\r\x1b[KChecking: 50%', '\r\x1b[K']],
  [false, []],
])('draws each change once, and only on a terminal (%s)', (isTTY, expected) => {
  const written: string[] = [];
  const line = new ProgressLine({ isTTY, write: (text) => written.push(text) });
  for (const done of [1, 2, 500]) line.show('Checking', done, 1000);
  line.clear();
  line.clear();
  expect(written).toEqual(expected);
});
