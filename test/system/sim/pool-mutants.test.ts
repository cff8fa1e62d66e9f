// The runs with jobs must fail when a promise of the pool's is broken.
import { test } from 'vitest';
import { poolMutants } from '../../sim/mutants.ts';
import { expectMutantCaught, searchOptions } from '../../support/seed-search.ts';

for (const mutant of poolMutants)
  test(`the simulator catches a worker that ${mutant.fault}`, searchOptions, () =>
    expectMutantCaught('pool', { ...mutant, complaint: /^Violation: / }),
  );
