import type { RangeOptions } from '../database/types.ts';
import type { ViewRequest } from './access/request-options.ts';
import type { Context } from './command.ts';
import { withDeadline } from './deadline.ts';
import { CommandError } from './failure.ts';
import { whomToSyncWith } from './outcome.ts';
import { keepToken, requestOptionsOf, type SessionInput } from './session.ts';

const defaultFreshTimeoutMs = 10_000;

export interface ViewInput extends SessionInput {
  committed?: boolean;
  fresh?: boolean;
  local?: boolean;
}

export type RangeInput = Partial<Record<keyof RangeOptions, string>>;

export function rangeOf({ prefix, gt, gte, lt, lte }: RangeInput): RangeOptions {
  return { prefix, gt, gte, lt, lte };
}

/** Calls `read` with the view that the flags ask for, and then updates the session's token. */
export async function inView(
  context: Context,
  input: ViewInput,
  range: RangeOptions,
  read: (view: ViewRequest) => Promise<void>,
): Promise<void> {
  const view = {
    ...(await requestOptionsOf(input)),
    committed: input.committed || input.fresh,
    local: input.local,
    // Across shards, the wait and the read must be one call to be one moment.
    fresh: input.fresh && (await context.access.call('hasShards', undefined)),
  };
  if (input.fresh && !view.fresh)
    await freshen(context, range, view.timeoutMs ?? defaultFreshTimeoutMs);
  if (view.session === undefined) return read(view);
  await context.access.call('noteRead', { ...view, range });
  try {
    await read(view);
  } finally {
    // Also if the key was absent, or the output was cut short: that has been seen too.
    await keepToken(input, await context.access.call('noteRead', { ...view, range }));
  }
}

/**
 * `--fresh` is the committed view once a quorum has shown it to be up to date. The wait is a step of
 * its own, so that the timeout does not run while a pager is open.
 */
async function freshen(context: Context, range: RangeOptions, timeoutMs: number): Promise<void> {
  const { access, signal } = context;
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
}
