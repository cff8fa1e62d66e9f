// Runs the fault simulator over many seeds, or replays one. See docs/testing.md.
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { describeFailure, Totals } from '../dist/sim/faults/report.js';
import { simulate } from '../dist/sim/faults/run.js';
import { shardMarks } from '../dist/sim/sharded/marks.js';
import { simulateShards } from '../dist/sim/sharded/run.js';

const usage =
  'Usage: npm run simulate -- [--shards] [--seeds COUNT] [--from FIRST] [--jobs COUNT] | --seed SEED';

function readOptions() {
  const options = Object.fromEntries(
    ['seed', 'seeds', 'from', 'jobs'].map((name) => [name, { type: 'string' }]),
  );
  try {
    const { shards, ...numbers } = parseArgs({
      options: { ...options, shards: { type: 'boolean' } },
    }).values;
    const given = Object.entries(numbers).map(([name, text]) => {
      const least = name === 'seeds' || name === 'jobs' ? 1 : 0;
      if (/^\d{1,15}$/.test(text) && Number(text) >= least) return [name, Number(text)];
      throw new Error(`--${name} must be a whole number of at least ${least}.`);
    });
    return {
      seeds: 1_000,
      from: 1,
      jobs: availableParallelism(),
      shards,
      ...Object.fromEntries(given),
    };
  } catch (error) {
    console.error(`${error.message}\n${usage}`);
    process.exit(2);
  }
}

const run = (seed, shards) => (shards ? simulateShards : simulate)(seed);
const describe = (result, shards) => describeFailure(result, shards ? '--shards ' : '');

async function replay({ seed, shards }) {
  const result = await run(seed, shards);
  console.log(result.transcript.join('\n'));
  console.log(result.failure === undefined ? `Seed ${seed} passed.` : describe(result, shards));
  return result.failure === undefined;
}

async function sweep({ seeds, from, jobs, shards }) {
  const totals = new Totals(shards ? shardMarks : undefined);
  const workers = Array.from({ length: Math.min(jobs, seeds) }, (_, job) => {
    const share = { first: from + job, end: from + seeds, stride: jobs, shards };
    const worker = new Worker(new URL(import.meta.url), { workerData: share });
    worker.on('message', (result) => {
      totals.add(result);
      if (result.failure !== undefined) console.log(describe(result, shards));
      if (totals.seeds % 1_000 === 0) console.error(`${totals.seeds} of ${seeds}`);
    });
    return once(worker, 'exit');
  });
  await Promise.all(workers);
  console.log(totals.describe());
  return totals.seeds === seeds && totals.failedSeeds.length === 0;
}

if (isMainThread) {
  const options = readOptions();
  const isClean = await (options.seed === undefined ? sweep(options) : replay(options));
  process.exitCode = isClean ? 0 : 1;
} else {
  for (let seed = workerData.first; seed < workerData.end; seed += workerData.stride) {
    parentPort.postMessage({ ...(await run(seed, workerData.shards)), transcript: undefined });
  }
}
