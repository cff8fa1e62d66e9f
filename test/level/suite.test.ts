import { expect, test } from 'vitest';
import { QuorateLevel } from '../../src/level/index.ts';
import { workspace } from '../support/spaces.ts';
import { runSuite } from './conformance.ts';

test("abstract-level's suite passes over the committed view of an open database", {
  tags: 'slow',
  timeout: 300_000,
}, async () => {
  const db = await workspace().create('shared');
  let count = 0;
  const tally = await runSuite(
    (options) => new QuorateLevel(db, { ...options, prefix: `${count++}/`, view: 'committed' }),
  );
  expect(tally).toMatchObject({ failures: [], skipped: [] });
  expect(tally.passed).toBeGreaterThan(4_500);
});
