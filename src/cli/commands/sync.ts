import { messageOf, RemovedError, UnreachableError } from '../../base/errors.ts';
import { counted, grouped } from '../../base/words.ts';
import type { MemberList, Status, SyncResult } from '../../database/types.ts';
import { isMailboxAddress, withoutToken } from '../../sync/address.ts';
import { describeMissing, describeSkipped, isOfAnotherSpace } from '../arrivals.ts';
import type { Context } from '../command.ts';
import { withDeadline } from '../deadline.ts';

import { targetOf } from '../input/addresses.ts';
import { parseDuration } from '../input/numbers.ts';

interface Input {
  address: string;
  timeout?: string;
  also?: string[];
}

export async function run(context: Context, { address, timeout, also }: Input): Promise<void> {
  const timeoutMs = parseDuration(timeout, '--timeout');
  if (also === undefined) return syncOne(context, address, timeoutMs);
  const { output, signal } = context;
  const all = context.withOthers(also);
  const shared = isMailboxAddress(address)
    ? all
    : await (await import('../shared-spaces.ts')).sharedAt(address, all, signal);
  const failures: unknown[] = [];
  for (const replica of all) {
    const { directory } = replica;
    const isShared = shared.includes(replica);
    await output.result(
      { directory, shared: isShared },
      `${directory}:${isShared ? '' : ' not served there.'}`,
    );
    if (isShared)
      await syncOne({ ...context, ...replica }, address, timeoutMs, true).catch((error) =>
        failures.push(error),
      );
  }
  for (const error of failures.slice(1)) output.note(`quorate: ${messageOf(error)}`);
  if (failures.length > 0) throw failures[0];
}

async function syncOne(
  context: Context,
  address: string,
  timeoutMs: number | undefined,
  hasOtherSpaces = false,
): Promise<void> {
  const { access, output } = context;
  const { stopped: earlierStop } = await access.call('status', undefined);
  const before = await access.call('members', undefined);
  const result = await exchange(context, address, timeoutMs).catch((error: unknown) => {
    if (error instanceof RemovedError) return error;
    if (error instanceof UnreachableError && earlierStop?.code === 'REMOVED') {
      throw new RemovedError(earlierStop.message);
    }
    throw error;
  });
  const status = await access.call('status', undefined);
  const { name, slot, pending, stopped } = status;
  if (stopped?.code === 'REMOVED') {
    if (earlierStop || !stopped.left) throw new RemovedError(stopped.message);
    const counts = result instanceof RemovedError ? {} : result;
    return output.result({ ...counts, slot, pending, departed: name }, stopped.message);
  }
  if (result instanceof RemovedError) return reportParting(context, result, before, status);
  const { peer, sentBlocks, receivedBlocks, snapshotPages } = result;
  const snapshot =
    snapshotPages > 0 ? `, with a snapshot of ${counted(snapshotPages, 'page')}` : '';
  const skipped = result.skipped?.filter((one) => !(hasOtherSpaces && isOfAnotherSpace(one)));
  const problems = [...describeSkipped({ skipped }), ...describeMissing(result)];
  if (problems.length > 0) output.note(problems.join('\n'));
  await output.result(
    result,
    `Synced with ${peer}: sent ${counted(sentBlocks, 'block')}, received ${grouped(receivedBlocks)}${snapshot}.`,
    ...status.summary.split('\n'),
  );
}

function exchange(
  { access, signal }: Context,
  address: string,
  timeoutMs: number | undefined,
): Promise<SyncResult> {
  return withDeadline(
    timeoutMs,
    signal,
    (deadline) => access.call('sync', targetOf(address), deadline),
    () => {
      throw new UnreachableError(
        `The sync with ${withoutToken(address)} did not finish in time. What arrived is kept. Check that it is serving, or raise --timeout.`,
      );
    },
  );
}

/** A sync that ends by making the peer's departure final has done its job. */
async function reportParting(
  { access, output }: Context,
  error: RemovedError,
  before: MemberList,
  { slot, pending, summary }: Status,
): Promise<void> {
  const { removed } = await access.call('members', undefined);
  const gone = removed
    .slice(before.removed.length)
    .find(({ reason }) => error.message.includes(reason));
  if (gone === undefined) throw error;
  await output.result(
    { peer: gone.name, slot, pending, departed: gone.name },
    `Synced with ${gone.name} for the last time: ${gone.reason}.`,
    ...summary.split('\n'),
  );
}
