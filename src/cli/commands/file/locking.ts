import type { Context } from '../../command.ts';
import { withDeadline } from '../../deadline.ts';
import { CommandError } from '../../failure.ts';
import { parseDuration } from '../../input/numbers.ts';
import { reportOutcome, whomToSyncWith } from '../../outcome.ts';
import { filesIn } from '../../remote-files.ts';

const defaultTimeoutMs = 10_000;

export async function lock(
  context: Context,
  input: { path?: string; for?: string; timeout?: string },
): Promise<void> {
  const { path } = input;
  const [ttlMs, timeoutMs = defaultTimeoutMs] = [
    parseDuration(input.for, '--for'),
    parseDuration(input.timeout, '--timeout'),
  ];
  if (ttlMs !== undefined && (ttlMs < 100 || ttlMs > 14 * 86_400_000))
    throw new CommandError('USAGE', '--for must be from 100ms to 14d.');
  const locks = await filesIn(context).locks();
  if (path === undefined)
    return context.output.result(
      locks,
      ...locks.map((one) => [one.path || '/', one.by, `fence ${one.fence}`]),
    );
  const held = await withDeadline(
    timeoutMs,
    context.signal,
    (deadline) => filesIn(context, deadline).lock(path, { ttlMs }),
    async () => {
      const problem =
        'The lock has been asked for, and is not yet held: it may still be granted at the next sync.';
      throw new CommandError('TIMED_OUT', `${problem} ${await whomToSyncWith(context)}`);
    },
  );
  await context.output.result(
    held,
    `Locked ${held.path || '/'} for ${held.ttlMs / 1_000} s, with fence ${held.fence}.`,
  );
}

export async function unlock(
  context: Context,
  input: { path: string; force?: boolean; wait?: string },
): Promise<void> {
  const waitMs = parseDuration(input.wait, '--wait');
  const id = await filesIn(context).unlock(input.path, { force: input.force });
  await reportOutcome(
    context,
    (await context.access.call('receipt', id)) ?? { id, status: 'tentative' },
    waitMs,
  );
}
