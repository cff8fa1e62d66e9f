// One sync after another, each with a partner that is chosen anew among the members whose addresses are known.
import { asQuorateError, type PeerEvent, type Peers } from '../peers.ts';
import { pause } from '../redial.ts';
import { Bandit, type Chooser } from './bandit.ts';

/** Resolves when the signal fires. A round starts `everyMs` after the last did, or when that has ended. */
export async function gossip(
  peers: Peers,
  { everyMs, chooser = new Bandit() }: { everyMs: number; chooser?: Chooser },
  report: (event: PeerEvent) => void,
  signal: AbortSignal,
): Promise<void> {
  const { environment } = peers.replica;
  const chance = (): number =>
    environment.randomBytes(4).reduce((sum, byte) => (sum + byte) / 256, 0);
  while (!signal.aborted) {
    const startMs = environment.steadyMs();
    const hints = peers.others.filter(({ feed }) => !peers.isConnectedTo(feed));
    const partner =
      hints.length > 0
        ? chooser.choose(
            hints.map(({ feed }) => feed),
            chance(),
          )
        : undefined;
    const hint = hints.find(({ feed }) => feed === partner);
    let informed = 0;
    if (hint !== undefined) {
      try {
        const session = await peers.callMember(hint, signal);
        await session.exchange().finally(() => session.close());
        informed =
          Number(session.sentBlocks > 0) +
          Number(session.receivedBlocks + session.snapshotPages > 0);
      } catch (error) {
        if (!signal.aborted)
          report({
            type: 'failed',
            address: hint.address,
            error: asQuorateError(error),
            retryInMs: everyMs,
          });
      }
    }
    const tookMs = environment.steadyMs() - startMs;
    if (partner !== undefined)
      chooser.note(partner, { informed, tookMs: Math.max(tookMs, everyMs) });
    await pause(Math.max(0, everyMs - tookMs), environment, signal);
  }
}
