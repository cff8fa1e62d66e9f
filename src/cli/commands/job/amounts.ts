import { InvalidInputError } from '../../../base/errors.ts';
import { quoted } from '../../../base/words.ts';
import { failAsRejected } from '../../outcome.ts';

/** Each unit is 1,024 of the one before, as memory is sold and as other schedulers count. */
export function parseMegabytes(text: string | undefined, flag: string): number | undefined {
  if (text === undefined) return undefined;
  const [, amount, prefix = 'M'] =
    /^(\d{1,15}(?:\.\d+)?) ?(?:([KMGT])(?:i?B)?)?$/i.exec(text) ?? [];
  if (amount !== undefined)
    return Math.ceil(Number(amount) * 1_024 ** ('KMGT'.indexOf(prefix.toUpperCase()) - 1));
  throw new InvalidInputError(
    `${flag} must be megabytes, or a size such as 512MB or 4GB, not ${quoted(text)}.`,
  );
}

const flagsByField: Record<string, string> = {
  cpus: '--cpus',
  memoryMb: '--memory, in MB,',
  diskMb: '--disk, in MB,',
  timeLimitMs: '--time-limit, in milliseconds,',
  leaseMs: '--lease, in milliseconds,',
  retries: '--retries',
  array: '--array',
  nodes: '--nodes',
  limit: '--limit',
};

/** Rewords the library's error about an option, so that it names the command's flag. */
export function failByFlag(error: unknown): never {
  if (error instanceof Error)
    error.message = error.message.replace(
      /^"(\w+)"(?= must be)/,
      (whole, field: string) => flagsByField[field] ?? whole,
    );
  return failAsRejected(error);
}
