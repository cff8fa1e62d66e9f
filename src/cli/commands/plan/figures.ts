// The figures of one rule.

import { uniformFloat64 } from 'pure-rand/distribution/uniformFloat64';
import { seededGenerator } from '../../../base/seeded-random.ts';
import { counted, excerpt, grouped, shortList } from '../../../base/words.ts';
import { analyse, type Figures } from '../../../consensus/quorum/analysis.ts';
import { TooIntricateError } from '../../../consensus/quorum/diagram.ts';
import type { QuorumRule } from '../../../consensus/quorum/gates.ts';
import { checkIntersection } from '../../../consensus/quorum/intersection.ts';
import type { Spec } from '../../../consensus/quorum/spec.ts';
import { tableLines } from '../../../report/table.ts';
import type { Context } from '../../command.ts';
import { drawCurves } from './charts.ts';
import { type Input, sitesOf, uptimesOf } from './input.ts';

export async function planRule(context: Context, rule: Spec, input: Input): Promise<void> {
  const [uptimes, sites] = [uptimesOf(rule.members, input), sitesOf(rule.members, input)];
  const isProven = rule.follows !== undefined || provesSafe(rule);
  const generator = seededGenerator(1);
  const chance = (): number => uniformFloat64(generator);
  const write = analyse(rule.write, uptimes, chance, sites);
  const read = rule.read === rule.write ? write : analyse(rule.read, uptimes, chance, sites);
  const names = (places: readonly number[] | undefined): string[] | undefined =>
    places?.map((place) => rule.members[place] as string);
  const detailsOf = ({ error, smallest, load, blocker, blockers }: Figures): object => ({
    error,
    size: smallest?.length,
    load: load && { least: load[0], most: load[1] },
    blockedBy: blocker && {
      size: blocker.length,
      example: names(blocker),
      count: Number.isFinite(blockers) ? blockers : undefined,
    },
  });
  const row = (label: string, describe: (figures: Figures) => string | undefined): string[] => [
    label,
    ...[read, write].map((figures) => describe(figures) ?? 'too intricate'),
  ];
  const rows = [
    row(
      'Availability',
      ({ availability, error }) =>
        availability.toFixed(6) + (error > 0 ? ` ± ${error.toPrecision(1)}, sampled` : ''),
    ),
    row('Smallest quorum', ({ smallest }) => smallest && grouped(smallest.length)),
    row(
      'Load on the busiest',
      ({ load }) => load && [...new Set(load.map((share) => share.toPrecision(3)))].join(' to '),
    ),
    row(
      'Fewest failures that block',
      ({ blocker, blockers = 0 }) =>
        blocker && `${grouped(blocker.length)}, in ${describeCount(blockers)}`,
    ),
    row('Such as', ({ blocker }) => blocker && shortList(names(blocker) ?? [], 'and')),
  ];
  const failing =
    sites.length > 0 ? `in ${counted(sites.length, 'site')}` : 'with independent failures';
  const title = `${excerpt(rule.text, 60)}, over ${counted(uptimes.length, 'member')} ${failing}:`;
  if (input.chart !== undefined) await drawCurves(input.chart, rule);
  await context.output.result(
    {
      quorum: rule.text,
      read: read.availability,
      write: write.availability,
      members: uptimes.length,
      proven: isProven,
      reads: detailsOf(read),
      writes: detailsOf(write),
    },
    ...tableLines({ title, columns: ['', 'Read', 'Write'], rows }),
    ...(isProven ? [] : ['', 'The rule is too large to prove that its quorums intersect.']),
  );
}

const describeCount = (ways: number): string =>
  ways < 1e15
    ? counted(ways, 'way')
    : Number.isFinite(ways)
      ? `${ways.toPrecision(2)} ways`
      : 'countless ways';

function provesSafe(rule: QuorumRule): boolean {
  try {
    checkIntersection(rule);
    return true;
  } catch (error) {
    if (error instanceof TooIntricateError) return false;
    throw error;
  }
}
