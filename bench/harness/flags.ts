import { type ParseArgsConfig, parseArgs } from 'node:util';
import { UsageError } from './failure.ts';

type Flags = NonNullable<ParseArgsConfig['options']>;

export function parseFlags<F extends Flags>(
  options: F,
  usage: string,
): ReturnType<typeof parseArgs<{ options: F }>>['values'] {
  if (process.argv.includes('--help')) {
    console.log(usage);
    process.exit(0);
  }
  try {
    return parseArgs({ options }).values;
  } catch (error) {
    throw new UsageError(`${(error as Error).message}\n\n${usage}`);
  }
}

export function parseRuns(text: string): number {
  if (/^[1-9]\d{0,2}$/.test(text)) return Number(text);
  throw new UsageError(`--runs takes a whole number from 1 to 999, not "${text}".`);
}

/** The items that `--only` names, in their own order. */
export function select<T extends { name: string }>(
  items: readonly T[],
  only: string | undefined,
): T[] {
  const known = items.map(({ name }) => name);
  const names = only?.split(',') ?? known;
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined)
    throw new UsageError(`--only does not know "${unknown}". Choose from ${known.join(', ')}.`);
  return items.filter(({ name }) => names.includes(name));
}

/** The command that repeats this run. */
export function commandLine(script: string): string {
  const args = process.argv.slice(2);
  return ['npm run', script, ...(args.length > 0 ? ['--', ...args] : [])].join(' ');
}
