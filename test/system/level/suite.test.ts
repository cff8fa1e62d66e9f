import { expect, test } from 'vitest';
import { QuorateLevel } from '../../../src/level/index.ts';
import { runSuite } from '../../level/conformance.ts';
import { workspace } from '../../support/spaces.ts';

test("abstract-level's suite passes over directories", async () => {
  const { path } = workspace();
  let count = 0;
  const tally = await runSuite((options) => new QuorateLevel(path(`${count++}`), options));
  expect(tally).toMatchObject({ failures: [], skipped: [] });
  expect(tally.passed).toBeGreaterThan(4_500);
});
