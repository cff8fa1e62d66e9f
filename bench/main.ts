// Quorate and its peers, side by side. docs/benchmarks.md describes the method.
import { mkdirSync } from 'node:fs';
import { basename } from 'node:path';
import { itemAt } from './harness/failure.ts';
import { commandLine } from './harness/flags.ts';
import { runProgram } from './harness/program.ts';
import { clearScratch, demandRealDisk } from './harness/scratch.ts';
import { type Options, readOptions } from './options.ts';
import { etcdVersion } from './peers/etcd/tools.ts';
import { withBuild } from './quorate/package.ts';
import { demandMarkers, writeRatios } from './report/docs.ts';
import { describeMachine } from './report/machine.ts';
import { type Reading, type Row, summarize } from './report/rows.ts';
import { inUnit, ratioTable } from './report/table.ts';
import { workloads } from './work/index.ts';
import { Run } from './work/run.ts';

/** The targets are set against the peers, and say nothing of another build. */
function shown(row: Row, { otherBuild }: Options): Row {
  const { id, work, unit } = row;
  return otherBuild ? { id, work, unit, against: basename(otherBuild) } : row;
}

function showReading({ work, unit, against }: Row, { ours, theirs, detail }: Reading): void {
  const other = theirs === undefined ? '' : `; ${against}: ${inUnit(theirs, unit)}`;
  console.error(`  ${work}: ${inUnit(ours, unit)}${other}${detail ? ` (${detail})` : ''}`);
}

/** The two builds take turns to go first, as the first may find the machine cooler. */
async function measureBoth(
  take: () => Promise<readonly Reading[]>,
  otherBuild: string,
  isOursFirst: boolean,
): Promise<Reading[]> {
  const early = isOursFirst ? await take() : undefined;
  const theirs = await withBuild(otherBuild, take);
  const ours = early ?? (await take());
  return ours.map((reading, position) => ({
    ours: reading.ours,
    theirs: itemAt(theirs, position).ours,
  }));
}

async function measure(options: Options): Promise<Map<Row, Reading[]>> {
  const { runs, chosen, isQuick, hasPeers, otherBuild, profileDirectory: directory } = options;
  const readings = new Map<Row, Reading[]>();
  for (let index = 0; index < runs; index++) {
    for (const workload of chosen) {
      console.error(
        `Run ${index + 1} of ${runs}, at ${Math.round(process.uptime())} s: ${workload.name}`,
      );
      const profile = directory ? { directory, label: workload.name } : undefined;
      const take = async (): Promise<readonly Reading[]> => {
        const taken = await workload.measure(new Run({ index, isQuick, hasPeers, profile }));
        clearScratch();
        return taken;
      };
      const taken = await (otherBuild ? measureBoth(take, otherBuild, index % 2 === 0) : take());
      for (const [position, row] of workload.rows.entries()) {
        const reading = itemAt(taken, position);
        readings.set(row, [...(readings.get(row) ?? []), reading]);
        showReading(shown(row, options), reading);
      }
    }
  }
  return readings;
}

await runProgram(async () => {
  const options = readOptions();
  const { runs, chosen, hasPeers, profileDirectory, writesDocs } = options;
  demandRealDisk();
  if (writesDocs) demandMarkers('ratios');
  if (profileDirectory) mkdirSync(profileDirectory, { recursive: true });
  const etcd = hasPeers && chosen.some(({ usesEtcd }) => usesEtcd) ? `, etcd ${etcdVersion()}` : '';
  const origin = `\`${commandLine('bench')}\`: ${runs} ${runs === 1 ? 'run' : 'runs'} on ${describeMachine()}${etcd}.`;

  const measured = [...(await measure(options))];
  const summaries = measured.map(([row, readings]) => summarize(shown(row, options), readings));
  console.log(`\n${ratioTable(summaries, true)}\n\n${origin}`);
  if (writesDocs) {
    writeRatios(
      workloads.flatMap(({ rows }) => rows),
      Object.fromEntries(measured.map(([row, readings]) => [row.id, { origin, readings }])),
    );
  }
});
