// On a mesh, replicas hold back the blocks that a peer gets from their author.
import { SyncSession } from '../../sync/session.ts';
import { demand } from '../checks/history.ts';
import type { Node } from '../world/machine.ts';
import type { Simulation } from './simulation.ts';

/** Far longer than a relay is put off, and far shorter than it takes to give up on a silent peer. */
const relayedWithinMs = 4_000;

/** A link of a triangle goes silent, which neither end can tell. What is written must go round by the third. */
export async function checkRelayPastSilentLink(
  simulation: Simulation,
  members: readonly Node[],
): Promise<void> {
  const { network, scheduler } = simulation.world;
  const [author, via, reader] = members;
  if (author === undefined || via === undefined || reader === undefined) return;
  const connect = (near: Node, far: Node): SyncSession[] => {
    const links = network.connect(near, far);
    return [
      new SyncSession(near, links[0], far.replica.self),
      new SyncSession(far, links[1], near.replica.self),
    ];
  };
  const sessions = [connect(author, via), connect(via, reader), connect(reader, author)].flat();
  await scheduler.sleep(relayedWithinMs);

  network.block(author.name, reader.name);
  await author.replica.update((step) => step.writeBarrier());
  const head = author.replica.log.heads.get(author.replica.self);
  await scheduler.sleep(relayedWithinMs);
  demand(
    head && reader.replica.log.holds(head),
    () => `${via.name} did not pass ${author.name}'s write on to ${reader.name}`,
  );
  simulation.mark('block relayed round a silent link');
  for (const session of sessions) session.close();
  await Promise.all(sessions.map(({ ended }) => ended));
  network.unblockAll();
}
