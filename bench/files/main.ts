// Shared folders beside Syncthing. docs/benchmarks.md describes the method.
import { renameSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { UsageError } from '../harness/failure.ts';
import { commandLine, parseFlags, parseRuns, select } from '../harness/flags.ts';
import { type CountingProxy, startProxy } from '../harness/loopback.ts';
import { runProgram } from '../harness/program.ts';
import { clearScratch, demandRealDisk, scratchPath } from '../harness/scratch.ts';
import { timeMs } from '../harness/waiting.ts';
import { demandMarkers, writePart } from '../report/docs.ts';
import { describeMachine } from '../report/machine.ts';
import { summaryOf, table } from '../report/table.ts';
import { type Devices, peakBytesOf, type Tally } from './devices.ts';
import { quorateDevices } from './quorate.ts';
import { copyOfTree, copyWithOneMoreByte, demandAlike, flushDisks, randomFile } from './samples.ts';
import { syncthingDevices, syncthingVersion } from './syncthing.ts';

const usage = `Usage: npm run bench:files -- [flags]

  --runs N         how often to run everything (default: 3)
  --only NAME,…    tree, large
  --without-peers  Quorate's side alone
  --profile DIR    write a CPU profile of each member's process there
  --write-docs     put the table into docs/benchmarks.md`;

const largeBytes = 1e9;
/** Both tools go on with work of their own for a moment after they have connected. */
const settleMs = 2_000;

/** By the row's title, which ends in its unit. */
type Figures = Record<string, number>;

/** The sample is made aside and then moved in, so that the clock starts with all of it there. */
async function deliver(
  devices: Devices,
  name: string,
  make: (path: string) => Tally,
): Promise<number> {
  const [from, to] = devices.folders.map((folder) => join(folder, name)) as [string, string];
  const aside = scratchPath('sample');
  const tally = make(aside);
  flushDisks();
  await sleep(settleMs);
  renameSync(aside, from);
  const ms = await timeMs(() => devices.deliver(name, tally));
  demandAlike(from, to);
  return ms / 1_000;
}

async function session(
  devices: Devices,
  title: string,
  use: () => Promise<number>,
  route = async (port: number): Promise<number> => port,
): Promise<Figures> {
  const children = await devices.start(route);
  const seconds = await use();
  const megabytes = Math.max(...children.map(peakBytesOf)) / 1e6;
  await devices.stop();
  return { [`${title}: seconds`]: seconds, [`${title}: peak memory, MB`]: megabytes };
}

let treeRemark = '';

const tree = {
  name: 'tree',
  measure: (devices: Devices): Promise<Figures> =>
    session(devices, 'The tree', () =>
      deliver(devices, 'tree', (path) => {
        const tally = copyOfTree(path);
        treeRemark = `The tree has ${tally.files.toLocaleString('en')} files, of ${Math.round(tally.bytes / 1e6)} MB together. `;
        return tally;
      }),
    ),
};

const large = {
  name: 'large',
  async measure(devices: Devices): Promise<Figures> {
    const whole = await session(devices, 'One file of 1 GB', () =>
      deliver(devices, 'large', (path) => randomFile(path, largeBytes)),
    );
    // Only this part goes through the proxy, which would else compete for the cores.
    let proxy: CountingProxy | undefined;
    const route = async (port: number): Promise<number> => {
      proxy = await startProxy(port);
      return proxy.port;
    };
    const edit = (path: string): Tally =>
      copyWithOneMoreByte(join(devices.folders[0], 'large'), path);
    const edited = await session(
      devices,
      'One byte inserted in its middle',
      () => deliver(devices, 'large', edit),
      route,
    );
    proxy?.close();
    return {
      ...whole,
      ...edited,
      'One byte inserted in its middle: MB moved': (proxy?.bytes() ?? 0) / 1e6,
    };
  },
};

await runProgram(async () => {
  const flags = parseFlags(
    {
      runs: { type: 'string' },
      only: { type: 'string' },
      profile: { type: 'string' },
      'without-peers': { type: 'boolean' },
      'write-docs': { type: 'boolean' },
    },
    usage,
  );
  const { only, profile } = flags;
  const runs = parseRuns(flags.runs ?? '3');
  if (flags['write-docs'] && (only || profile || flags['without-peers']))
    throw new UsageError('--write-docs needs the whole benchmark, unprofiled.');
  demandRealDisk();
  if (flags['write-docs']) demandMarkers('files');
  const peer = flags['without-peers'] ? '' : `, Syncthing ${syncthingVersion()}`;
  const tools = [
    {
      devices: () => quorateDevices(profile && resolve(process.env.INIT_CWD ?? '', profile)),
      runs: [] as Figures[],
    },
    ...(peer ? [{ devices: async () => syncthingDevices(), runs: [] as Figures[] }] : []),
  ];
  for (let run = 0; run < runs; run++) {
    for (const { measure } of select([tree, large], only)) {
      for (const tool of run % 2 === 0 ? tools : tools.toReversed()) {
        const figures = await measure(await tool.devices());
        clearScratch();
        console.error(`Run ${run + 1}, ${tool === tools[0] ? 'Quorate' : 'Syncthing'}:`, figures);
        tool.runs[run] = { ...tool.runs[run], ...figures };
      }
    }
  }

  const lines = Object.keys(tools[0]?.runs[0] ?? {}).map((title) => {
    const [ours = [], theirs = []] = tools.map((tool) =>
      tool.runs.map((figures) => figures[title] as number),
    );
    const ratios = theirs.map((value, run) => (ours[run] as number) / value);
    return [title, summaryOf(ours), summaryOf(theirs), summaryOf(ratios)];
  });
  const origin = `${treeRemark}\`${commandLine('bench:files')}\`: medians and ranges of ${runs} on ${describeMachine()}${peer}.`;
  const format = (isAligned: boolean): string =>
    `${table(['Work', 'Quorate', 'Syncthing', 'Ratio'], lines, isAligned)}\n\n${origin}`;
  console.log(format(true));
  if (flags['write-docs']) writePart('files', format(false));
});
