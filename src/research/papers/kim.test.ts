import { expect, test } from 'vitest';
import { CanMatchmaker } from '../../jobs/overlays/can/can.ts';
import { runCentral } from './kim-central.ts';
import { runPool } from './kim-pool.ts';
import { makeWorkload } from './kim-workload.ts';
import { mean } from './runs.ts';

const shape = { workers: 10, jobs: 50, meanWorkMs: 30_000, offeredLoad: 0.9, isMultiCore: false };

test('a central scheduler keeps a job in the queue it chose; a shared queue does not', async () => {
  const { profiles, jobs } = makeWorkload('kim', shape);
  const needs = { cpus: 1, memoryMb: 0, diskMb: 0, labels: [], submitter: jobs[0].needs.submitter };
  const workload = {
    profiles: profiles.slice(0, 2).map((profile) => ({ ...profile, speed: 1 })),
    jobs: [100, 10, 10].map((workMs, atMs) => ({ id: `${atMs}`, atMs, workMs, needs })),
  };
  expect(await runCentral(workload, 'shortest')).toEqual([0, 0, 98]);
  expect(await runCentral(workload, 'shared')).toEqual([0, 0, 9]);
});

test('in a small pool every job starts, and sooner with migration', async () => {
  const workload = makeWorkload('kim', shape);
  const run = (migrates: boolean) =>
    runPool('kim', workload, {
      makeMatchmaker: (parts) => new CanMatchmaker(parts),
      migration: { push: migrates, pull: migrates },
      ...{ periodMs: 30_000, meanLatencyMs: 50, commitMs: 100, warmUpMs: 120_000, patienceMs: 1e7 },
    });
  const [fixed, moving] = [await run(false), await run(true)];
  for (const { waitsMs } of [fixed, moving]) expect(waitsMs).toHaveLength(workload.jobs.length);
  expect(fixed.messages.scheduler).toBe(0);
  expect(mean(moving.waitsMs)).toBeLessThan(mean(fixed.waitsMs));
});
