import { expect, test } from 'vitest';
import { runLookups } from './terradir-network.ts';

const small = {
  servers: 128,
  levels: 9,
  queriesPerSecond: 250,
  warmUpMs: 1_000,
  phases: 1,
  phaseMs: 6_000,
  zipfOrder: 1.5,
};

test('replicas prevent drops, and caches and digests save hops', { tags: 'slow' }, async () => {
  const run = (settings) => runLookups('1', { ...small, settings });
  const shipped = await run({});
  const unreplicated = await run({ replicasPerOwnedNode: 0 });
  const uncached = await run({ cacheSize: 0, usesDigests: false });
  expect(shipped.answered + shipped.dropped).toBe(shipped.queries);
  expect(unreplicated.replicas).toBe(0);
  expect(shipped.dropped).toBeLessThan(unreplicated.dropped / 3);
  expect(shipped.hops / shipped.answered).toBeLessThan((0.7 * uncached.hops) / uncached.answered);
});
