// A simulator that passes proves little unless it fails on broken code. These break the replica.
import { test } from 'vitest';
import { replicaMutants } from '../../sim/mutants.ts';
import { expectMutantCaught, searchOptions } from '../../support/seed-search.ts';

for (const mutant of replicaMutants)
  test(`the simulator catches a replica that ${mutant.fault}`, searchOptions, () =>
    expectMutantCaught('replica', mutant),
  );
