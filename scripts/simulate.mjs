// Runs the fault simulator over many seeds, or replays one. See docs/testing.md.
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { describeFailure, Totals } from '../dist/sim/faults/report.js';
import { simulate } from '../dist/sim/faults/run.js';
import { simulatePool } from '../dist/sim/pooled/run.js';
import { poolMarks } from '../dist/sim/pooled/simulation.js';
import { shardMarks } from '../dist/sim/sharded/marks.js';
import { simulateShards } from '../dist/sim/sharded/run.js';

const usage =
  'Usage: npm run simulate -- [--shards | --pool] [--seeds COUNT] [--from FIRST] [--jobs COUNT] | --seed SEED';

const kinds = {
  plain: { run: simulate, flag: '' },
  shards: { run: simulateShards, marks: shardMarks, flag: '--shards ' },
  pool: { run: simulatePool, marks: poolMarks, flag: '--pool ' },
};

function readOptions() {
  const options = Object.fromEntries(
    ['seed', 'seeds', 'from', 'jobs'].map((name) => [name, { type: 'string' }]),
  );
  try {
    const { shards, pool, ...numbers } = parseArgs({
      options: { ...options, shards: { type: 'boolean' }, pool: { type: 'boolean' } },
    }).values;
    if (shards && pool) throw new Error('Give --shards or --pool, not both.');
    const given = Object.entries(numbers).map(([name, text]) => {
      const least = name === 'seeds' || name === 'jobs' ? 1 : 0;
      if (/^\d{1,15}$/.test(text) && Number(text) >= least) return [name, Number(text)];
      throw new Error(`--${name} must be a whole number of at least ${least}.`);
    });
    return {
      seeds: 1_000,
      from: 1,
      jobs: availableParallelism(),
      kind: shards ? 'shards' : pool ? 'pool' : 'plain',
      ...Object.fromEntries(given),
    };
  } catch (error) {
    console.error(`${error.message}\n${usage}`);
    process.exit(2);
  }
}

const run = (seed, kind) => kinds[kind].run(seed);
const describe = (result, kind) => describeFailure(result, kinds[kind].flag);

async function replay({ seed, kind }) {
  const result = await run(seed, kind);
  console.log(result.transcript.join('\n'));
  console.log(result.failure === undefined ? `Seed ${seed} passed.` : describe(result, kind));
  return result.failure === undefined;
}

async function sweep({ seeds, from, jobs, kind }) {
  const totals = new Totals(kinds[kind].marks);
  const workers = Array.from({ length: Math.min(jobs, seeds) }, (_, job) => {
    const share = { first: from + job, end: from + seeds, stride: jobs, kind };
    const worker = new Worker(new URL(import.meta.url), { workerData: share });
    worker.on('message', (result) => {
      totals.add(result);
      if (result.failure !== undefined) console.log(describe(result, kind));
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
    parentPort.postMessage({ ...(await run(seed, workerData.kind)), transcript: undefined });
  }
}
