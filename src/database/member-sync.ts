// Syncing with one member over a socket, for `Database` and for the tab that runs a browser's replica.
import type { Replica } from '../replica/replica.ts';
import { keepRunning } from './connection.ts';
import type { DialManner } from './network.ts';
import type { Runtime } from './runtime.ts';
import { pendingIn } from './status.ts';
import type { Connection, ConnectOptions, SyncResult } from './types.ts';

export async function syncWithMember(
  runtime: Runtime,
  address: string,
  signal: AbortSignal | undefined,
): Promise<SyncResult> {
  const { replica } = runtime;
  replica.throwUnlessMaySync();
  const network = await runtime.loadNetwork();
  const { peer, sentBlocks, receivedBlocks, snapshotPages } = await network.sync(address, signal);
  return withProgress(replica, {
    peer: replica.nameOf(peer),
    sentBlocks,
    receivedBlocks,
    snapshotPages,
  });
}

export function connectToMember(
  runtime: Runtime,
  address: string,
  options: Pick<ConnectOptions, 'signal' | 'onEvent'>,
  manner: DialManner = 'standing',
): Connection {
  runtime.replica.throwIfClosed();
  runtime.replica.throwUnlessMaySync();
  return keepRunning(address, options, async (report, signal) =>
    (await runtime.loadNetwork()).connect(address, report, signal, manner),
  );
}

/** Adds to the result of a sync how far the replica has got after it. */
export function withProgress<T>(
  replica: Replica,
  result: T,
): Promise<T & { slot: number; pending: number }> {
  return replica.inspect(({ state }) => ({
    ...result,
    slot: state.decidedSlot,
    pending: pendingIn(state),
  }));
}
