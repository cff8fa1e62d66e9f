import { expect, test } from 'vitest';
import { describeFailure } from '../../dist/sim/faults/report.js';
import { simulate } from '../../dist/sim/faults/run.js';
import { simulatePool } from '../../dist/sim/pooled/run.js';
import { simulateShards } from '../../dist/sim/sharded/run.js';

async function expectClean(seeds: number) {
  for (let seed = 1; seed <= seeds; seed++) {
    const result = await simulate(seed);
    expect(result.failure && describeFailure(result)).toBeUndefined();
  }
}

test('10 seeds of faults break no check', () => expectClean(10));

test('200 seeds of faults break no check', { tags: 'slow', timeout: 600_000 }, async () => {
  await expectClean(200);
});

test('a seed replays its run exactly, and another seed gives another', {
  tags: 'slow',
}, async () => {
  for (const seed of [1, 2, 3, 4, 5]) {
    const first = await simulate(seed);
    expect(await simulate(seed)).toEqual(first);
    expect((await simulate(seed + 100)).transcript).not.toEqual(first.transcript);
  }
});

test('resharding among the faults breaks no check, and replays exactly', {
  tags: 'slow',
}, async () => {
  for (let seed = 1; seed <= 8; seed++) {
    const result = await simulateShards(seed);
    expect(result.failure && describeFailure(result, '--shards ')).toBeUndefined();
    if (seed === 1) expect(await simulateShards(seed)).toEqual(result);
  }
});

test('a job pool among the faults breaks no check, and replays exactly', {
  tags: 'slow',
}, async () => {
  for (let seed = 1; seed <= 3; seed++) {
    const result = await simulatePool(seed);
    expect(result.failure && describeFailure(result, '--pool ')).toBeUndefined();
    if (seed === 1) expect(await simulatePool(seed)).toEqual(result);
  }
});
