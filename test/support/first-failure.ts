import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';

interface Search {
  /** Code that imports from `sim`, and defines `run` and `planOf`. */
  imports: string;
  /** Code that picks, by `plan`, the seeds that are worth running. */
  suits: string;
  tamper?: string;
  maxRuns: number;
}

/** Runs seeds until one fails, in a process of its own, as a broken replica may leave promises rejected. */
async function search(dist: string, { imports, suits, tamper = '', maxRuns }: Search) {
  const script = `
    const sim = (file) => import(process.argv[1] + file);
    ${imports}
    for (let seed = 1, runs = 0; runs < ${maxRuns}; seed++) {
      const plan = planOf(seed);
      if (!(${suits})) continue;
      runs++;
      const { failure } = await run(seed, ${tamper});
      if (failure !== undefined) process.exit(void console.log(seed, failure));
    }`;
  const folder = pathToFileURL(join(dist, 'sim/')).href;
  return (
    await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script, folder])
  ).stdout;
}

export function firstFailure(dist: string, { tamper = 'undefined', suits = 'true' } = {}) {
  const imports = `
    const { simulate: run } = await sim('faults/run.js');
    const { planOf } = await sim('faults/plan.js');`;
  return search(dist, { imports, suits, tamper, maxRuns: 1_000 });
}

/** Of the runs in which nothing may be lost. */
export function firstShardFailure(dist: string) {
  const imports = `
    const { simulateShards: run } = await sim('sharded/run.js');
    const { shardPlanOf: planOf } = await sim('sharded/trial.js');`;
  return search(dist, { imports, suits: '!plan.recovers', maxRuns: 300 });
}

export function firstPoolFailure(dist: string) {
  const imports = `
    const { simulatePool: run } = await sim('pooled/run.js');
    const { poolPlanOf: planOf } = await sim('pooled/trial.js');`;
  return search(dist, { imports, suits: 'true', maxRuns: 100 });
}
