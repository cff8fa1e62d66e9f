// A single `sync` between two members also syncs the shards that they share, and lets each do what it now can.

import type { Conversation, ExtensionPeer } from '../../sync/extension.ts';
import type { ShardContext } from '../context.ts';
import type { Links } from '../hosting/links.ts';
import type { BackgroundTasks } from './tasks.ts';

interface Dependencies extends ShardContext {
  readonly links: Links;
  readonly background: BackgroundTasks;
}

/** How long to wait for the peer's routes. A browser never sends any. */
const helloMs = 500;
/** How long to wait for the background tasks, which may be blocked on a third member. */
const lingerMs = 1_000;

export function meet(engine: Dependencies, peer: ExtensionPeer): Conversation {
  const conversation = engine.mesh.meet(peer);
  let settledAt: string | undefined;
  const state = (): string =>
    String(
      [...engine.hosts.all.values()].map(({ id, replica }) => [
        id,
        ...[...replica.log.heads.values()].map(({ seq }) => seq),
      ]),
    );

  const settle = async (): Promise<void> => {
    const { mesh, links, background } = engine;
    if (settledAt === undefined)
      await engine
        .during(helloMs, async (deadline) => {
          while (mesh.hopsTo(peer.id) === undefined) await deadline.pause();
        })
        .catch(() => {});
    if (settledAt === state()) return;
    settledAt = state();
    if (mesh.hopsTo(peer.id) === undefined || engine.root.replica.isWitness()) return;
    await engine.readMap();
    await links.exchange(peer.id);
    await engine.during(lingerMs, (deadline) => deadline.wait(background.wake())).catch(() => {});
    await links.exchange(peer.id);
  };
  return { ...conversation, settle };
}
