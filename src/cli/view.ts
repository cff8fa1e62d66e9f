import type { RangeOptions } from '../database/types.ts';
import type { Context } from './command.ts';
import { withDeadline } from './deadline.ts';
import { CommandError } from './failure.ts';
import { parseDuration } from './input/numbers.ts';
import { whomToSyncWith } from './outcome.ts';

const defaultFreshTimeoutMs = 10_000;

export interface ViewInput {
  committed?: boolean;
  fresh?: boolean;
  timeout?: string;
}

export type RangeInput = Partial<Record<keyof RangeOptions, string>>;

export function rangeOf({ prefix, gt, gte, lt, lte }: RangeInput): RangeOptions {
  return { prefix, gt, gte, lt, lte };
}

/**
 * Says which view to read. `--fresh` is the committed view once a quorum has shown it to be up to
 * date. The wait is a step of its own, so that the timeout does not run while a pager is open.
 */
export async function chooseView(
  context: Context,
  input: ViewInput,
  range: RangeOptions,
): Promise<{ committed: boolean }> {
  const { access, signal } = context;
  const timeoutMs = parseDuration(input.timeout, '--timeout') ?? defaultFreshTimeoutMs;
  if (!input.fresh) return { committed: input.committed === true };
  await access.call('ping', undefined);
  await withDeadline(
    timeoutMs,
    signal,
    (deadline) => access.call('freshen', range, deadline),
    async () => {
      const problem = `No quorum confirmed the read within ${timeoutMs / 1000} s.`;
      throw new CommandError('TIMED_OUT', `${problem} ${await whomToSyncWith(context)}`);
    },
  );
  return { committed: true };
}
