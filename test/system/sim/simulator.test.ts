import { expect, test } from 'vitest';
import { planOf } from '../../../dist/sim/faults/plan.js';
import { describeFailure, Totals } from '../../../dist/sim/faults/report.js';
import { simulate } from '../../../dist/sim/faults/run.js';
import { simulatePool } from '../../../dist/sim/pooled/run.js';
import { poolMarks } from '../../../dist/sim/pooled/simulation.js';
import { shardMarks } from '../../../dist/sim/sharded/marks.js';
import { simulateShards } from '../../../dist/sim/sharded/run.js';
import { shardPlanOf } from '../../../dist/sim/sharded/simulation.js';

test('seeds of faults reach every rare branch, and break no check', {
  timeout: 1_200_000,
}, async () => {
  const totals = new Totals();
  // Any change to the code deals the runs anew, so the rarest branches may take some more.
  for (let seed = 1; seed <= 300 || (seed <= 4_000 && totals.marksMissed.length > 0); seed++) {
    const { kind, uses } = planOf(seed);
    const mayReach = (mark: string) =>
      /^repair/.test(mark)
        ? ['rotting', 'forking'].includes(kind)
        : !/^file /.test(mark) || uses.includes('files');
    if (seed > 300 && !totals.marksMissed.some(mayReach)) continue;
    const result = await simulate(seed);
    expect(result.failure && describeFailure(result)).toBeUndefined();
    totals.add(result);
  }
  expect(totals.marksMissed).toEqual([]);
});

test('with shards too', { timeout: 1_200_000 }, async () => {
  const totals = new Totals(shardMarks);
  for (let seed = 1; seed <= 60 || (seed <= 2_000 && totals.marksMissed.length > 0); seed++) {
    const isRecoveryLeft = String(totals.marksMissed) === 'shard recovered';
    if (seed > 60 && isRecoveryLeft && !shardPlanOf(seed).recovers) continue;
    const result = await simulateShards(seed);
    expect(result.failure && describeFailure(result, '--shards ')).toBeUndefined();
    totals.add(result);
  }
  expect(totals.marksMissed).toEqual([]);
});

test('with a job pool too', { timeout: 1_200_000 }, async () => {
  const totals = new Totals(poolMarks);
  for (let seed = 1; seed <= 15 || (seed <= 150 && totals.marksMissed.length > 0); seed++) {
    const result = await simulatePool(seed);
    expect(result.failure && describeFailure(result, '--pool ')).toBeUndefined();
    totals.add(result);
  }
  expect(totals.marksMissed).toEqual([]);
});
