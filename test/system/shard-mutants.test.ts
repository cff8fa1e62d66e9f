// The runs with shards must fail when a hand-over or a transaction across shards is broken.
import { expect, test } from 'vitest';
import { firstShardFailure } from '../support/first-failure.ts';
import { type Mutation, withMutant } from '../support/mutant.ts';

test.each<[string, Mutation]>([
  [
    'copies keys that it has not closed',
    {
      file: 'shards/duties/mover.js',
      find: 'closed, frozen: moving',
      replace: 'closed: closedTo(this.#map.entries, this.from.id), frozen: []',
    },
  ],
  [
    'copies keys that a transaction still holds',
    { file: 'shards/duties/mover.js', find: 'name && overlapOf(ranges, moving)', replace: 'false' },
  ],
  [
    'leaves the ids of its writes behind',
    { file: 'shards/duties/mover.js', find: 'rows: load.ids', replace: 'rows: []' },
  ],
  [
    'lets writes past a hold',
    {
      file: 'machine/gatekeeper.js',
      find: '[...closed, ...rangesOf(this.#holds)]',
      replace: 'closed',
    },
  ],
  [
    'ends a hold without asking the home',
    {
      file: 'shards/keyspace/crossing.js',
      find: 'await this.finish(name, row, patience);',
      replace: ';',
    },
  ],
  [
    'reads its new owner in a session without catching up',
    {
      file: 'shards/keyspace/trail.js',
      find: 'since <= (this.#caughtUp.get(shard) ?? this.#firstEpoch)',
      replace: 'true',
    },
  ],
])('the simulator catches a shard that %s', async (_, mutation) => {
  expect(await withMutant(mutation, firstShardFailure)).toMatch(/^\d+ Violation: /);
});
