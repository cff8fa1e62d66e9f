import { expect, test } from 'vitest';
import { upTo } from '../../../research/lists.ts';
import { findCluster } from './clusters.ts';
import type { Meter } from './landmarks.ts';
import { pairOf } from './prober.ts';

const candidates = upTo(120).map(String);
const siteOf = (worker: string) => Number(worker) % 20;
const bySite = (a: string, b: string) => (siteOf(a) === siteOf(b) ? 0.4 : 30);

async function find(trueMs: (a: string, b: string) => number | undefined, idle: string[] = []) {
  const measured = new Map<string, number | undefined>();
  const meter: Meter = {
    roundTripMs: (a, b) => (a === b ? 0 : measured.get(pairOf(a, b))),
    async measure(source, others) {
      for (const other of others) measured.set(pairOf(source, other), trueMs(source, other));
    },
  };
  const wanted = { nodes: 6, maxLatencyMs: 1, candidates, available: new Set(idle), attempt: 0 };
  return { cluster: await findCluster(meter, wanted), probes: measured.size };
}

test('finds the one idle site of twenty, from under half of the pairs', async () => {
  const idle = candidates.filter((worker) => siteOf(worker) === 17);
  const { cluster, probes } = await find(bySite, idle);
  expect(new Set(cluster)).toEqual(new Set(idle));
  expect(probes).toBeLessThan((120 * 119) / 4);
});

test('passes over a site in which two cannot reach each other', async () => {
  const { cluster = [] } = await find((a, b) =>
    pairOf(a, b) === pairOf('20', '40') ? undefined : bySite(a, b),
  );
  expect(cluster).toHaveLength(6);
  expect(cluster).not.toContain('20');
});

test('being near one hub is not enough', async () => {
  const { cluster } = await find((a, b) => (a === '0' || b === '0' ? 0.9 : 1.8));
  expect(cluster).toBeUndefined();
});
