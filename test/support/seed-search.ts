// Looks for a seed on which the simulator notices that something is broken.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { expect, onTestFinished } from 'vitest';
import { planOf } from '../../dist/sim/faults/plan.js';
import { poolPlanOf } from '../../dist/sim/pooled/simulation.js';
import { shardPlanOf } from '../../dist/sim/sharded/simulation.js';
import { root, withMutant } from './mutant.ts';

const simulators = {
  replica: { module: 'dist/sim/faults/run.js', run: 'simulate', planOf, maxRuns: 1_000 },
  shards: {
    module: 'dist/sim/sharded/run.js',
    run: 'simulateShards',
    planOf: shardPlanOf,
    maxRuns: 300,
  },
  pool: { module: 'dist/sim/pooled/run.js', run: 'simulatePool', planOf: poolPlanOf, maxRuns: 200 },
};

export interface Search<Plan = ReturnType<typeof planOf>> {
  /** What the check that guards the broken rule says. */
  complaint: RegExp;
  /** Picks the runs that can reach the broken code. */
  suits?: (plan: Plan) => boolean;
  /** Damages the simulated world before a run. It is sent to another process as text. */
  tamper?: (world: never) => void;
}

type Simulator = keyof typeof simulators;

interface Failure {
  seed: number;
  failure: string;
}

/** For a test that calls `expectMutantCaught`: time for all the runs that it may make. */
export const searchOptions = { timeout: 1_200_000 };

const firstSeed = Number(process.env.QUORATE_FIRST_SEED ?? 1);
const intactBuild = join(root, 'dist');

/** Runs seeds until one draws the complaint, and returns every failure on the way. */
async function failuresOf(
  simulator: Simulator,
  dist: string,
  seeds: number[],
  { complaint, tamper }: Search<never>,
): Promise<Failure[]> {
  const { module, run } = simulators[simulator];
  // In a process of its own, as a broken replica may leave promises rejected.
  const script = `
    import { writeSync } from 'node:fs';
    import { ${run} as run } from ${JSON.stringify(pathToFileURL(join(dist, '..', module)))};
    process.on('unhandledRejection', () => {});
    for (const seed of ${JSON.stringify(seeds)}) {
      const { failure } = await run(seed, ${tamper});
      if (failure === undefined) continue;
      writeSync(1, JSON.stringify({ seed, failure: failure.slice(0, 600) }) + '\\n');
      if (${complaint}.test(failure)) process.exit();
    }`;
  const search = promisify(execFile)(process.execPath, ['--input-type=module', '-e', script]);
  onTestFinished(() => void search.child.kill());
  const { stdout } = await search;
  return stdout.split('\n').flatMap((line) => (line ? JSON.parse(line) : []));
}

/**
 * Expects some seed to draw the complaint, and to pass when nothing is broken. Which seed it is does
 * not matter, since every change to the code changes what each seed does.
 */
export async function expectCaught(
  simulator: Simulator,
  search: Search<never>,
  dist = intactBuild,
) {
  const { planOf, maxRuns } = simulators[simulator];
  const { complaint, suits = () => true } = search;
  const seeds: number[] = [];
  for (let seed = firstSeed; seeds.length < maxRuns; seed++)
    if (suits(planOf(seed) as never)) seeds.push(seed);

  const failures = await failuresOf(simulator, dist, seeds, search);
  const last = failures.at(-1) ?? { seed: 0, failure: `None of ${maxRuns} runs failed.` };
  expect(last.failure).toMatch(complaint);
  expect(await failuresOf(simulator, intactBuild, [last.seed], { complaint })).toEqual([]);
  return { runs: seeds.indexOf(last.seed) + 1, maxRuns };
}

export async function expectMutantCaught(
  simulator: Simulator,
  { name, ...search }: Search<never> & { name: string },
) {
  const { runs, maxRuns } = await withMutant(name, (dist) => expectCaught(simulator, search, dist));
  if (runs > maxRuns / 5) console.warn(`${name} took ${runs} of ${maxRuns} runs to catch.`);
}
