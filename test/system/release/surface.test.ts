// The part of test/release/surface.test.ts that takes a process for each command.
import { expect, test } from 'vitest';
import { answersOf } from '../../release/surface/answers.ts';
import { lostFrom } from '../../release/surface/report.ts';
import { root } from '../shell.ts';

test('commands answer with the fields, error codes and exit codes that the release gave', async () => {
  expect(lostFrom('answers.txt', await answersOf(root))).toEqual([]);
});
