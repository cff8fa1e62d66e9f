// Turns the options of `sim` into contacts and a setting.
import { basename } from 'node:path';
import { InvalidInputError } from '../../../base/errors.ts';
import { excerpt, quoted } from '../../../base/words.ts';
import type { Rule } from '../../../consensus/records.ts';
import type { ExperimentName } from '../../../research/papers/experiments.ts';
import type { Columns } from '../../../research/trace/layout.ts';
import { generateContacts, type PatternName } from '../../../research/trace/patterns.ts';
import { readTrace } from '../../../research/trace/read-trace.ts';
import type { TimeUnit } from '../../../research/trace/times.ts';
import {
  type Contact,
  defaultWriteEvery,
  rankDevices,
  type Setting,
} from '../../../research/trace/trace.ts';
import type { Context } from '../../command.ts';
import { CommandError } from '../../failure.ts';
import { parseAmount, parseCount, parseDuration } from '../../input/numbers.ts';

export interface Input {
  trace?: string;
  columns?: string;
  timeUnit?: TimeUnit;
  encoding?: string;
  pattern?: PatternName;
  devices?: string;
  rate?: string;
  duration?: string;
  seed?: string;
  voters?: string;
  lost?: string;
  writeEvery?: string;
  rule?: Rule;
  compare?: boolean;
  chart?: string;
  experiment?: ExperimentName | 'hospital' | 'jackson';
}

export interface Scenario {
  /** A file's name, or a pattern's. */
  readonly source: string;
  readonly contacts: readonly Contact[];
}

const writesInPattern = 100;

export function seedOf(input: Input): number {
  return parseCount(input.seed, '--seed') ?? 1;
}

export async function loadScenario({ output, signal }: Context, input: Input): Promise<Scenario> {
  const { trace, pattern, timeUnit, encoding } = input;
  if (pattern !== undefined) {
    const rate = Number(parseAmount(input.rate ?? '2', '--rate'));
    if (rate <= 0) throw new InvalidInputError('--rate must be more than 0.');
    const seed = seedOf(input);
    const contacts = generateContacts({
      name: pattern,
      devices: parseCount(input.devices, '--devices') ?? 12,
      rate,
      seconds: (parseDuration(input.duration ?? '4d', '--duration') ?? 0) / 1000,
      seed,
    });
    return { source: `the ${pattern} pattern, seed ${seed}`, contacts };
  }
  if (trace === undefined) {
    throw new CommandError(
      'USAGE',
      'Give --trace FILE, --pattern NAME or --experiment NAME. See `quorate sim --help`.',
    );
  }
  const { contacts, notes } = await readTrace(trace === '-' ? process.stdin : trace, {
    columns: parseColumns(input.columns),
    timeUnit,
    encoding,
    signal,
  });
  for (const note of notes) output.note(note);
  return { source: trace === '-' ? 'standard input' : excerpt(basename(trace)), contacts };
}

export function chooseSetting(input: Input, contacts: readonly Contact[]): Setting {
  const writeEvery =
    input.pattern === undefined
      ? defaultWriteEvery
      : Math.ceil(contacts.length / 2 / writesInPattern);
  return {
    voters: parsePositive(input.voters, '--voters') ?? Math.min(5, rankDevices(contacts).length),
    lost: parseCount(input.lost, '--lost') ?? 0,
    writeEvery: parsePositive(input.writeEvery, '--write-every') ?? writeEvery,
  };
}

function parsePositive(text: string | undefined, flag: string): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d{1,15}$/.test(text) && Number(text) > 0) return Number(text);
  throw new InvalidInputError(`${flag} must be a whole number, 1 or more, not ${quoted(text)}.`);
}

function parseColumns(text: string | undefined): Columns | undefined {
  if (text === undefined) return undefined;
  const [, time, a, b] = /^(\d+),(\d+),(\d+)$/.exec(text)?.map(Number) ?? [];
  if (time && a && b && new Set([time, a, b]).size === 3) return [time - 1, a - 1, b - 1];
  throw new InvalidInputError(
    `--columns must give the places of the time and the two devices, such as 3,1,2, not ${quoted(text)}.`,
  );
}
