import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';

/**
 * Runs seeds until one fails, in a process of its own, as a broken replica may leave promises rejected.
 * Both options are code: `suits` picks the plans that are worth running.
 */
export async function firstFailure(dist: string, { tamper = 'undefined', suits = 'true' } = {}) {
  const script = `
    const { simulate } = await import(process.argv[1] + '/run.js');
    const { planOf } = await import(process.argv[1] + '/plan.js');
    for (let seed = 1, runs = 0; runs < 1000; seed++) {
      const plan = planOf(seed);
      if (!(${suits})) continue;
      runs++;
      const { failure } = await simulate(seed, ${tamper});
      if (failure !== undefined) process.exit(void console.log(seed, failure));
    }`;
  const folder = pathToFileURL(join(dist, 'sim/faults')).href;
  return (
    await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script, folder])
  ).stdout;
}

/** The same, of the runs with shards in which nothing may be lost. */
export async function firstShardFailure(dist: string) {
  const script = `
    const { simulateShards } = await import(process.argv[1] + '/run.js');
    const { shardPlanOf } = await import(process.argv[1] + '/trial.js');
    for (let seed = 1; seed <= 300; seed++) {
      const { failure } = shardPlanOf(seed).recovers ? {} : await simulateShards(seed);
      if (failure !== undefined) process.exit(void console.log(seed, failure));
    }`;
  const folder = pathToFileURL(join(dist, 'sim/sharded')).href;
  return (
    await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script, folder])
  ).stdout;
}
