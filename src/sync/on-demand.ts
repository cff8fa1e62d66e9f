// A peer that is dialled only while a bound, a subscription, a session or a fresh read needs it.
import { deferred, onAbort } from '../base/waiting.ts';
import type { FeedId } from '../consensus/ids.ts';
import { Enforcer } from '../services/bounds/enforcer.ts';
import { FreshReads } from '../services/fresh-reads/fresh-reads.ts';
import { asQuorateError, type PeerEvent, type Peers } from './peers.ts';
import { pause, retryDelayMs } from './redial.ts';

/** The members that answered at the last try. Any other is sought through all of them. */
const reachable = new WeakMap<Peers, Set<FeedId>>();

/** Syncs once at the start, to learn who is there. Resolves when the signal fires. */
export async function connectOnDemand(
  peers: Peers,
  address: string,
  report: (event: PeerEvent) => void,
  signal: AbortSignal,
): Promise<void> {
  const { environment } = peers.replica;
  const { waiters } = Enforcer.of(peers.replica);
  const reads = FreshReads.of(peers.replica);
  const answering = reachable.get(peers) ?? new Set<FeedId>();
  reachable.set(peers, answering);
  let member: FeedId | undefined;
  const isWanted = (): boolean =>
    [...waiters.wanted, ...reads.wanted].some(
      (feed) => feed === member || !(answering.has(feed) || peers.isConnectedTo(feed)),
    );
  const until = async (isTime: () => boolean, otherwise?: Promise<unknown>): Promise<void> => {
    const time = deferred();
    const stops = [
      waiters.listen(() => isTime() && time.resolve()),
      reads.listen(() => isTime() && time.resolve()),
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
      if (member && answering.delete(member)) waiters.review();
      failures++;
      await pause(retryInMs, environment, signal);
    }
    if (member) await until(isWanted);
  }
  if (member) answering.delete(member);
}
