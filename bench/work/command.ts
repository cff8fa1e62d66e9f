// `quorate get` as a whole process, from its start to its end.
import { startChild } from '../harness/children.ts';
import { demand, demandEqual, itemAt } from '../harness/failure.ts';
import { loopback } from '../harness/loopback.ts';
import { median } from '../harness/statistics.ts';
import { until } from '../harness/waiting.ts';
import { type Pair, pairsOf } from '../load/data.ts';
import { commandPath } from '../quorate/package.ts';
import type { Reading } from '../report/rows.ts';
import type { Workload } from './workload.ts';

/** Loading these would double the time of a bare Node, and so flatter the ratio. */
const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined, NODE_OPTIONS: undefined };

async function timeNode(args: string[], expectedOutput: string): Promise<number> {
  const startMs = performance.now();
  const child = startChild(process.execPath, args, { timeout: 60_000, env });
  const code = await child.ended;
  const ms = performance.now() - startMs;
  demandEqual(`the output of node ${args.join(' ')}`, child.output().trim(), expectedOutput);
  demandEqual('its exit code', code, 0);
  return ms;
}

/** The first pair is the warm-up. */
async function timeGets(directory: string, pairs: readonly Pair[]): Promise<Reading> {
  const gets: number[] = [];
  const bare: number[] = [];
  for (const [key, value] of pairs) {
    gets.push(await timeNode([commandPath(), '-C', directory, 'get', key], JSON.stringify(value)));
    bare.push(await timeNode(['-e', '0'], ''));
  }
  return { ours: median(gets.slice(1)), theirs: median(bare.slice(1)) };
}

async function whileServing<T>(directory: string, use: () => Promise<T>): Promise<T> {
  const args = [commandPath(), '-C', directory, 'serve', '--listen', `${loopback}:0`];
  const serve = startChild(process.execPath, args);
  await until('serve is ready', () => {
    demand(serve.process.exitCode === null, `serve ended: ${serve.output()}`);
    return serve.output().includes('"address"');
  });
  const result = await use();
  serve.process.kill('SIGTERM');
  await serve.ended;
  return result;
}

export const command: Workload = {
  name: 'command',
  rows: [
    { id: 'command', work: 'quorate get, whole process' },
    { id: 'command-served', work: 'quorate get, with serve running' },
  ].map((row) => ({
    ...row,
    unit: 'ms',
    against: 'node -e 0',
    target: { of: 'ratio', is: '<', bound: 3 },
  })),
  async measure(run) {
    const data = { seed: 'command', count: run.sized(20_000) };
    const directory = await run.onQuorate(async (space) => {
      await space.client.putPairs(data);
      await space.check(data.count);
      return itemAt(space.members, 0).directory;
    });
    const pairs = pairsOf({ ...data, count: run.settings.isQuick ? 4 : 12 });
    return [
      await timeGets(directory, pairs),
      await whileServing(directory, () => timeGets(directory, pairs)),
    ];
  },
};
