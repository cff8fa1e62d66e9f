import type { Environment } from '../base/environment.ts';
import { onAbort } from '../base/waiting.ts';
import type { FeedId } from '../consensus/ids.ts';
import { asQuorateError, type PeerEvent, type Peers } from './peers.ts';

const firstRetryMs = 100;
const maxRetryMs = 5_000;
/** A session that ends sooner does not reset the back-off, or a peer that fails each one would be hammered. */
const steadyAfterMs = 5_000;

/** Doubles with each failure, less a random part, so that peers do not all return at once. */
export function retryDelayMs(failures: number, environment: Environment): number {
  const ceiling = Math.min(maxRetryMs, firstRetryMs * 2 ** failures);
  const [chance = 0] = environment.randomBytes(1);
  return Math.round(ceiling * (1 - chance / 512));
}

export function pause(
  delayMs: number,
  environment: Environment,
  signal: AbortSignal,
): Promise<void> {
  return new Promise((resolve) => {
    const cancelTimer = environment.after(delayMs, () => {
      stopListening();
      resolve();
    });
    const stopListening = onAbort(signal, () => {
      cancelTimer();
      resolve();
    });
  });
}

/** An address; with `member`, only that member is wanted there. */
export interface Target {
  readonly address: string;
  readonly member?: FeedId;
}

/** Keeps a session going until the signal fires. While `findTarget` gives nothing, it only waits. */
export async function stayConnected(
  peers: Peers,
  findTarget: () => Target | undefined,
  report: (event: PeerEvent) => void,
  signal: AbortSignal,
): Promise<void> {
  const { environment } = peers.replica;
  for (let failures = 0; !signal.aborted; failures++) {
    const target = findTarget();
    let retryInMs = retryDelayMs(failures, environment);
    if (target !== undefined) {
      try {
        const { address, member: feed } = target;
        const session = await (feed
          ? peers.callMember({ address, feed }, signal)
          : peers.call(address, signal));
        const cancelTimer = environment.after(steadyAfterMs, () => {
          failures = 0;
          retryInMs = retryDelayMs(0, environment);
        });
        await peers.attend(session, target.address, report).finally(cancelTimer);
      } catch (error) {
        if (!signal.aborted)
          report({
            type: 'failed',
            address: target.address,
            error: asQuorateError(error),
            retryInMs,
          });
      }
    }
    await pause(retryInMs, environment, signal);
  }
}

/** Stays connected to every member whose address is heard of, until the signal fires. */
export function joinMesh(
  peers: Peers,
  report: (event: PeerEvent) => void,
  signal: AbortSignal,
): void {
  const { self, environment } = peers.replica;
  const dialled = new Set<FeedId>([self]);
  const dialNewcomers = (): void => {
    for (const { feed } of peers.addresses.hints) {
      if (dialled.has(feed)) continue;
      dialled.add(feed);
      const findTarget = (): Target | undefined => {
        const hint =
          peers.isConnectedTo(feed) || peers.replica.departureOf(feed)
            ? undefined
            : peers.addresses.get(feed);
        return hint && { address: hint.address, member: feed };
      };
      // One of the two goes first, so that they seldom end up with two connections.
      const headStartMs = self < feed ? 0 : 5 * firstRetryMs;
      void pause(headStartMs, environment, signal).then(() =>
        stayConnected(peers, findTarget, report, signal),
      );
    }
  };
  onAbort(signal, peers.onAddresses(dialNewcomers));
  dialNewcomers();
}
