import { expect, test } from 'vitest';
import { planOf } from '../../src/sim/faults/plan.ts';
import { describeFailure, Totals } from '../../src/sim/faults/report.ts';
import { simulate } from '../../src/sim/faults/run.ts';
import { simulatePool } from '../../src/sim/pooled/run.ts';
import { poolMarks } from '../../src/sim/pooled/trial.ts';
import { shardMarks } from '../../src/sim/sharded/marks.ts';
import { simulateShards } from '../../src/sim/sharded/run.ts';
import { shardPlanOf } from '../../src/sim/sharded/trial.ts';

test('seeds of faults reach every rare branch, and break no check', {
  timeout: 600_000,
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

test('with shards too', { timeout: 600_000 }, async () => {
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

test('with a job pool too', { timeout: 600_000 }, async () => {
  const totals = new Totals(poolMarks);
  for (let seed = 1; seed <= 15 || (seed <= 150 && totals.marksMissed.length > 0); seed++) {
    const result = await simulatePool(seed);
    expect(result.failure && describeFailure(result, '--pool ')).toBeUndefined();
    totals.add(result);
  }
  expect(totals.marksMissed).toEqual([]);
});
