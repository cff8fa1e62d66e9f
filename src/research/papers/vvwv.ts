// Barreto and Ferreira, "Optimistic Consistency with Dynamic Version Vector Weighted Voting".

import type { Table } from '../../report/table.ts';
import { deno } from '../baselines/deno.ts';
import { limit } from '../baselines/limit.ts';
import { primaryCopy } from '../baselines/primary-copy.ts';
import { vvwv } from '../baselines/vvwv.ts';
import { formatShare } from '../format.ts';
import { at } from '../lists.ts';
import type { Protocol } from '../model.ts';
import { shipped } from '../shipped.ts';
import {
  type ExperimentContext,
  mean,
  meansOf,
  type Runs,
  repeat,
  shareCommitted,
  spread,
} from './runs.ts';
import { type UpdateModel, vvwvSchedule, type Workload } from './slices.ts';

const models: readonly UpdateModel[] = ['uniform', 'hot spot', 'token'];
const modelColumns = ['Uniform', 'Hot spot', 'Token'];
const writesPerRun = 20;
const baselineRuns = 200;

interface Entrant {
  readonly label: string;
  readonly runs: number;
  readonly isOneObject: boolean;
  /** `onVector` hears the size of each version vector, if the protocol has any. */
  readonly protocol: (onVector?: (entries: number) => void) => Protocol;
}

function theirs(label: string, protocol: Entrant['protocol']): Entrant {
  return { label, runs: baselineRuns, isOneObject: true, protocol };
}

function ours(rule: 'resilient' | 'plurality', isOneObject: boolean, runs: number): Entrant {
  return {
    label: `Quorate ${rule}, ${isOneObject ? 'one object' : 'separate keys'}`,
    runs,
    isOneObject,
    protocol: (onVector) => shipped(rule, onVector && ((cut) => onVector(cut.heads.length))),
  };
}

const primary = theirs('Primary copy', () => primaryCopy);
const basic = theirs('Basic voting, late writes wait', () => deno('waits'));
const basicDiscarding = theirs('Basic voting, late writes discarded', () => deno('is discarded'));
const published = theirs('VVWV', vvwv);

function play(
  context: ExperimentContext,
  protocol: Protocol,
  runs: number,
  workload: Workload,
): Promise<Runs> {
  const name = `${workload.model}, ${100 * (workload.disconnectChance ?? 0)}% disconnection`;
  return repeat(context, protocol, {
    name,
    runs,
    schedule: (random) => vvwvSchedule(workload, random),
  });
}

interface Cell {
  readonly runs: Runs;
  /** For each run, the mean over committed writes and all replicas. */
  readonly delays: readonly number[];
  readonly entries: { count: number; total: number; most: number };
}

async function measureModels(context: ExperimentContext, entrant: Entrant): Promise<Cell[]> {
  const cells: Cell[] = [];
  for (const model of models) {
    const entries = { count: 0, total: 0, most: 0 };
    const protocol = entrant.protocol((size) => {
      entries.count++;
      entries.total += size;
      entries.most = Math.max(entries.most, size);
    });
    const workload = { model, writes: writesPerRun, isOneObject: entrant.isOneObject };
    const runs = await play(context, protocol, entrant.runs, workload);
    cells.push({ runs, delays: meansOf(runs, ({ delays }) => delays), entries });
  }
  return cells;
}

export async function vvwvUpdateModels(context: ExperimentContext): Promise<Table[]> {
  const quorate = [
    ours('resilient', false, 10),
    ours('plurality', false, 10),
    ours('resilient', true, 10),
  ];
  const measured = new Map<Entrant, Cell[]>();
  for (const entrant of [primary, basic, basicDiscarding, published, ...quorate]) {
    measured.set(entrant, await measureModels(context, entrant));
  }
  const cellsOf = (entrant: Entrant): Cell[] => measured.get(entrant) ?? [];
  const rowsOf = (entrants: Iterable<Entrant>, describe: (cell: Cell) => string): string[][] =>
    [...entrants].map((one) => [one.label, String(one.runs), ...cellsOf(one).map(describe)]);
  const change = (entrant: Entrant, base: Entrant): string[] => [
    entrant.label,
    base.label,
    ...cellsOf(entrant).map(({ delays }, model) => {
      const ratio = mean(delays) / mean(at(cellsOf(base), model).delays);
      return `${ratio < 1 ? '' : '+'}${formatShare(ratio - 1)}`;
    }),
  ];

  const columns = ['Protocol', 'Runs', ...modelColumns];
  return [
    {
      title: 'Mean slices to commit, over all replicas and committed writes (simulated):',
      columns,
      rows: rowsOf(measured.keys(), ({ delays }) => spread(delays)),
    },
    {
      title: 'Change in that delay (simulated):',
      columns: ['Protocol', 'Against', ...modelColumns],
      rows: [
        ['VVWV, in the paper', 'Basic voting', 'about 0', '-28.7%', '-37.4%'],
        change(published, basic),
        change(published, basicDiscarding),
        ...quorate.slice(0, 2).map((entrant) => change(entrant, basic)),
        ['VVWV, in the paper', 'Primary copy', 'not given', '+32.3%', '+0.7%'],
        change(published, primary),
      ],
    },
    {
      title: 'Share of writes kept (simulated):',
      columns,
      rows: rowsOf(measured.keys(), ({ runs }) => shareCommitted(runs)),
    },
    {
      title: 'Entries in a dynamic vector: mean, and the most seen (simulated):',
      columns,
      rows: [
        ['VVWV, in the paper', '10', '1.1, 3', '1.0, 2', '1.2, 3'],
        ...rowsOf(
          [published, ...quorate.slice(0, 2)],
          ({ entries }) => `${(entries.total / entries.count).toFixed(2)}, ${entries.most}`,
        ),
      ],
    },
  ];
}

export async function vvwvDisconnections(context: ExperimentContext): Promise<Table[]> {
  const baselines = [primary, basic, published].map((entrant) => ({ ...entrant, runs: 50 }));
  const entrants = [...baselines, ours('resilient', true, 5), ours('resilient', false, 5)];
  const rows: string[][] = [];
  for (const model of models) {
    for (const disconnectChance of [0.02, 0.1, 0.3]) {
      const row = [model, `${100 * disconnectChance}%`];
      for (const { protocol, runs, isOneObject } of entrants) {
        const workload = { model, writes: writesPerRun, isOneObject, disconnectChance };
        row.push(shareCommitted(await play(context, protocol(), runs, workload)));
      }
      rows.push(row);
    }
  }
  const title = 'Share of writes kept; 50 runs of each baseline and 5 of Quorate (simulated):';
  return [{ title, columns: ['Model', 'Disconnection', ...entrants.map((e) => e.label)], rows }];
}

export async function vvwvSteadyLoad(context: ExperimentContext): Promise<Table[]> {
  const entrants: [string, Protocol, number][] = [
    ['Limit', limit, 50],
    ['Primary copy', primaryCopy, 50],
    ['Quorate plurality', shipped('plurality'), 5],
    ['Quorate resilient', shipped('resilient'), 5],
  ];
  const rows: string[][] = [];
  for (const [label, protocol, runs] of entrants) {
    const row = [label, String(runs)];
    for (const model of ['uniform', 'roaming'] as const) {
      const played = await play(context, protocol, runs, {
        model,
        writes: 100,
        writesOpenSlice: true,
      });
      row.push(spread(meansOf(played, ({ atWriter }) => atWriter)), shareCommitted(played));
    }
    rows.push(row);
  }
  return [
    {
      title: 'Mean slices to commit at the writer, with 100 writes a run (simulated):',
      columns: ['Protocol', 'Runs', 'Uniform writers', 'Kept', 'One roaming writer', 'Kept'],
      rows,
    },
  ];
}
