// The runs with shards must fail when a hand-over or a transaction across shards is broken.
import { test } from 'vitest';
import { shardMutants } from '../../sim/mutants.ts';
import { expectMutantCaught, searchOptions } from '../../support/seed-search.ts';

for (const mutant of shardMutants)
  test(`the simulator catches a shard that ${mutant.fault}`, searchOptions, () =>
    expectMutantCaught('shards', {
      ...mutant,
      complaint: /^Violation: /,
      // A run that recovers a shard may lose writes, and so checks little.
      suits: ({ recovers }) => !recovers,
    }),
  );
