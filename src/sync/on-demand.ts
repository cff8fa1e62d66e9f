// A peer that is dialled only while a service is waiting to hear from it.
import { deferred, onAbort } from '../base/waiting.ts';
import type { FeedId } from '../consensus/ids.ts';
import { asQuorateError, type PeerEvent, type Peers } from './peers.ts';
import { pause, retryDelayMs } from './redial.ts';

/** Syncs once at the start, to learn who is there. Resolves when the signal fires. */
export async function connectOnDemand(
  peers: Peers,
  address: string,
  report: (event: PeerEvent) => void,
  signal: AbortSignal,
): Promise<void> {
  const { environment } = peers.replica;
  const { demands } = peers.services;
  const { answering, listeners } = peers.onDemand;
  let member: FeedId | undefined;
  const isWanted = (): boolean =>
    demands
      .flatMap(({ wanted }) => [...wanted])
      .some((feed) => feed === member || !(answering.has(feed) || peers.isConnectedTo(feed)));
  const until = async (isTime: () => boolean, otherwise?: Promise<unknown>): Promise<void> => {
    const time = deferred();
    const check = (): void => void (isTime() && time.resolve());
    listeners.add(check);
    const stops = [
      ...demands.map((demand) => demand.listen(check)),
      () => listeners.delete(check),
      onAbort(signal, () => time.resolve()),
    ];
    if (!isTime()) await (otherwise ? Promise.race([time.promise, otherwise]) : time.promise);
    for (const stop of stops) stop();
  };

  for (let failures = 0; !signal.aborted; ) {
    const retryInMs = retryDelayMs(failures, environment);
    let attending: Promise<unknown> | undefined;
    try {
      const session = await peers.call(address, signal);
      member = session.peer;
      answering.add(member);
      attending = peers.attend(session, address, report);
      await session.exchange();
      await until(() => !isWanted(), session.ended);
      session.close();
      if (await attending) throw await attending;
      failures = 0;
    } catch (error) {
      if (!attending && !signal.aborted)
        report({ type: 'failed', address, error: asQuorateError(error), retryInMs });
      if (member && answering.delete(member)) for (const check of listeners) check();
      failures++;
      await pause(retryInMs, environment, signal);
    }
    if (member) await until(isWanted);
  }
  if (member) answering.delete(member);
}
