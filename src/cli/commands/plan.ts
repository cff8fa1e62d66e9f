import { InvalidInputError } from '../../base/errors.ts';
import { counted, grouped, quoted, shortList } from '../../base/words.ts';
import { analyse, type Figures } from '../../quorum/analysis.ts';
import { TooIntricateError } from '../../quorum/diagram.ts';
import { epidemicFigures, maxEpidemicVoters, maxProposals } from '../../quorum/epidemic.ts';
import type { QuorumRule } from '../../quorum/gates.ts';
import { checkIntersection } from '../../quorum/intersection.ts';
import { parseSpec } from '../../quorum/spec.ts';
import { tableLines } from '../../sim/experiments/table.ts';
import { Random } from '../../sim/world/random.ts';
import type { Context } from '../command.ts';
import { CommandError } from '../failure.ts';
import { parseCount } from '../input/numbers.ts';

interface Input {
  quorum?: string;
  up?: string[];
  epidemic?: boolean;
  proposals?: string;
  apart?: string;
  rounds?: string;
}

const defaultUp = 0.9;
const maxRounds = 100;

export async function run(context: Context, input: Input): Promise<void> {
  const spec = input.quorum ?? (await specOfSpace(context));
  const rule = parseSpec(spec);
  const uptimes = uptimesOf(rule, input.up ?? []);
  if (input.epidemic) return planEpidemic(context, spec, uptimes, input);
  if (input.proposals ?? input.apart ?? input.rounds)
    throw new CommandError('USAGE', '--proposals, --apart and --rounds go with --epidemic.');
  const isProven = provesSafe(rule);
  const random = new Random(1);
  const write = analyse(rule.write, uptimes, () => random.fraction());
  const read =
    rule.read === rule.write ? write : analyse(rule.read, uptimes, () => random.fraction());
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
  const title = `${counted(uptimes.length, 'member')}, with independent failures:`;
  await context.output.result(
    {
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

/** A fresh read goes through an election, so it needs what a write does. */
async function specOfSpace({ access }: Context): Promise<string> {
  const voters = (await access.call('members', undefined)).members.filter(
    ({ weight }) => weight > 0,
  );
  const needed = Math.floor(voters.reduce((sum, { weight }) => sum + weight, 0) / 2) + 1;
  return `weighted:${voters.map(({ name, weight }) => `${name}=${weight}`)}:r=${needed}:w=${needed}`;
}

function parseChance(text: string, flag: string): number {
  const [, digits, percent] = /^(\d+(?:\.\d*)?|\.\d+)(%)?$/.exec(text.trim()) ?? [];
  const chance = Number(digits) / (percent ? 100 : 1);
  if (chance <= 1) return chance;
  throw new InvalidInputError(
    `${flag} must be a chance from 0 to 1, or a percentage such as 99.5%, not ${quoted(text)}.`,
  );
}

function uptimesOf({ members }: QuorumRule, given: readonly string[]): number[] {
  const byName = new Map<string, number>();
  for (const text of given) {
    const at = text.lastIndexOf('=');
    const name = text.slice(0, Math.max(0, at)).normalize('NFC');
    if (at >= 0 && !members.includes(name))
      throw new InvalidInputError(
        `The rule has no member named ${quoted(name)}. It has ${shortList(members, 'and')}.`,
      );
    byName.set(name, parseChance(text.slice(at + 1), '--up'));
  }
  return members.map((name) => byName.get(name) ?? byName.get('') ?? defaultUp);
}

async function planEpidemic(
  { output }: Context,
  spec: string,
  uptimes: readonly number[],
  input: Input,
): Promise<void> {
  const isEven = new Set(uptimes).size === 1 && /^\s*majority:/i.test(spec);
  if (!isEven || uptimes.length > maxEpidemicVoters)
    throw new CommandError(
      'USAGE',
      `--epidemic is for up to ${maxEpidemicVoters} voters that are alike. Give --quorum majority:N, and one --up.`,
    );
  const within = (text: string | undefined, flag: string, usual: number, most: number): number => {
    const count = parseCount(text, flag) ?? usual;
    if (count >= 1 && count <= most) return count;
    throw new InvalidInputError(`${flag} must be from 1 to ${most}.`);
  };
  const setting = {
    voters: uptimes.length,
    up: uptimes[0] as number,
    proposals: within(input.proposals, '--proposals', 3, maxProposals),
    apart: parseChance(input.apart ?? '0.1', '--apart'),
  };
  const rounds = within(input.rounds, '--rounds', 5, maxRounds);
  const [majority, plurality] = [
    epidemicFigures('majority', setting, rounds),
    epidemicFigures('plurality', setting, rounds),
  ];
  const rows = [
    ...majority.within.map(
      (chance, index) =>
        [
          `Within ${counted(index + 1, 'round')}`,
          chance,
          plurality.within[index] as number,
        ] as const,
    ),
    ['Ever', majority.availability, plurality.availability] as const,
  ].map(([label, ...chances]) => [label, ...chances.map((chance) => chance.toFixed(6))]);
  const title = `The chance of a decision among ${counted(setting.voters, 'voter')} and ${counted(setting.proposals, 'proposal')}:`;
  await output.result(
    { ...setting, majority, plurality },
    ...tableLines({ title, columns: ['', 'Majority', 'Plurality'], rows }),
  );
}
