// The job pool beside `xargs`, which coordinates nothing. docs/benchmarks.md describes the method.
import { setTimeout as sleep } from 'node:timers/promises';
import { startChild } from '../harness/children.ts';
import { demand, demandEqual, itemAt, UsageError } from '../harness/failure.ts';
import { commandLine, parseFlags, parseRuns, select } from '../harness/flags.ts';
import { runProgram } from '../harness/program.ts';
import { clearScratch, demandRealDisk } from '../harness/scratch.ts';
import { median, perSecond } from '../harness/statistics.ts';
import { timeMs } from '../harness/waiting.ts';
import { demandMarkers, writePart } from '../report/docs.ts';
import { describeMachine } from '../report/machine.ts';
import { summaryOf, table } from '../report/table.ts';
import { type Pool, startPool, workerCount } from './pool.ts';

const usage = `Usage: npm run bench:jobs -- [flags]

  --runs N         how often to run everything (default: 3)
  --only NAME,…    can, cells, wide
  --write-docs     put the table into docs/benchmarks.md`;

const command = ['sh', '-c', ':'];
const needs = { memoryMb: 64, diskMb: 8 };
const burstSize = 1_000;
const loneJobs = 21;
/** For the overlay to form. */
const settleMs = 5_000;

const setUps = [
  { name: 'can', matchmaker: 'can', cpus: 2 },
  { name: 'cells', matchmaker: 'cells', cpus: 2 },
  { name: 'wide', matchmaker: 'can', cpus: 16 },
];

async function startDelayMs({ jobs }: Pool): Promise<number> {
  const delays: number[] = [];
  for (let count = 0; count < loneJobs; count++) {
    const { id } = await jobs.submit(command, needs);
    const { startedAtMs, submittedAtMs } = itemAt(await jobs.wait(id), 0);
    demand(startedAtMs !== undefined, `Job ${id} did not run.`);
    delays.push(startedAtMs - submittedAtMs);
  }
  return median(delays);
}

async function poolRate({ jobs }: Pool): Promise<number> {
  const ms = await timeMs(async () => {
    const { id } = await jobs.submit(command, { ...needs, array: burstSize });
    const succeeded = (await jobs.wait(id)).filter(({ code }) => code === 0);
    demandEqual('the jobs that succeeded', succeeded.length, burstSize);
  });
  return perSecond(burstSize, ms);
}

async function xargsRate(atOnce: number): Promise<number> {
  const ms = await timeMs(async () => {
    const child = startChild('xargs', ['-n', '1', '-P', `${atOnce}`, ...command], {
      stdio: 'pipe',
    });
    child.process.stdin?.end('job\n'.repeat(burstSize));
    demand((await child.ended) === 0, `xargs failed: ${child.output()}`);
  });
  return perSecond(burstSize, ms);
}

/** In the order of the table's columns. */
async function measure(matchmaker: string, cpus: number): Promise<number[]> {
  const pool = await startPool(matchmaker, cpus);
  await sleep(settleMs);
  const [delayMs, ours] = [await startDelayMs(pool), await poolRate(pool)];
  await pool.stop();
  clearScratch();
  const theirs = await xargsRate(workerCount * cpus);
  return [delayMs, ours, theirs, ours / theirs];
}

await runProgram(async () => {
  const flags = parseFlags(
    { runs: { type: 'string' }, only: { type: 'string' }, 'write-docs': { type: 'boolean' } },
    usage,
  );
  const runs = parseRuns(flags.runs ?? '3');
  const rows = select(setUps, flags.only).map((setUp) => ({ ...setUp, runs: [] as number[][] }));
  if (flags['write-docs'] && flags.only)
    throw new UsageError('--write-docs needs the whole benchmark.');
  demandRealDisk();
  if (flags['write-docs']) demandMarkers('jobs');
  for (let run = 1; run <= runs; run++)
    for (const row of rows) {
      row.runs.push(await measure(row.matchmaker, row.cpus));
      console.error(`Run ${run}, ${row.name}:`, row.runs.at(-1));
    }

  const columns = ['Submission to start, ms', 'Jobs a second', '`xargs`', 'Ratio'];
  const lines = rows.map((row) => [
    `\`${row.matchmaker}\`, ${row.cpus} cores offered by each`,
    ...columns.map((_, at) => summaryOf(row.runs.map((figures) => itemAt(figures, at)))),
  ]);
  const origin = `\`${commandLine('bench:jobs')}\`: medians and ranges of ${runs} on ${describeMachine()}.`;
  const format = (isAligned: boolean): string =>
    `${table(['Pool', ...columns], lines, isAligned)}\n\n${origin}`;
  console.log(format(true));
  if (flags['write-docs']) writePart('jobs', format(false));
});
