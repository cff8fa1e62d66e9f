// The runs with jobs must fail when a promise of the pool's is broken.
import { expect, test } from 'vitest';
import { firstPoolFailure } from '../support/first-failure.ts';
import { type Mutation, withMutant } from '../support/mutant.ts';

test.each<[string, Mutation]>([
  [
    'writes for a claim that no longer stands',
    {
      file: 'jobs/pool/ledger.js',
      find: "[{ key: keyOf('open', id), equals: state }, ...fences]",
      replace: 'fences',
    },
  ],
  [
    'starts a job on a tentative claim',
    { file: 'jobs/worker/mirror.js', find: 'db.committed.watch(', replace: 'db.local.watch(' },
  ],
  [
    'runs on when its lease is out',
    {
      file: 'jobs/worker/worker.js',
      find: 'after(lease.remainingMs, () => ending.abort())',
      replace: 'after(lease.remainingMs, () => {})',
    },
  ],
  [
    "leaves a dead worker's jobs with it",
    { file: 'jobs/worker/shift.js', find: 'this.#rescue(job);', replace: ';' },
  ],
  [
    'backfills a job that does not fit',
    {
      file: 'jobs/scheduling/local-queue.js',
      find: 'isWithin(needs, this.#free) && (!first',
      replace: '(!first',
    },
  ],
  [
    "takes the ranks of an earlier attempt for this one's",
    {
      file: 'jobs/worker/execution.js',
      find: 'row?.attempt === state.attempts',
      replace: 'row',
    },
  ],
])('the simulator catches a worker that %s', async (_, mutation) => {
  const failure = await withMutant(mutation, firstPoolFailure);
  expect(failure).toMatch(/^\d+ Violation: /);
});
