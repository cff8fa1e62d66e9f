// The ways in which replicas meet.
import {
  InvitationError,
  RefusedError,
  RejectedError,
  UnreachableError,
} from '../../base/errors.ts';
import { Block } from '../../consensus/block.ts';
import { greetAsJoiner } from '../../sync/greeting.ts';
import { connectOnDemand } from '../../sync/on-demand.ts';
import { type Dial, type PeerEvent, Peers } from '../../sync/peers.ts';
import { stayConnected } from '../../sync/redial.ts';
import { SyncSession } from '../../sync/session.ts';
import { parseToken } from '../../sync/token.ts';
import { type Machine, type Node, untilKilled } from '../world/machine.ts';
import { blocksToSend } from '../world/world.ts';
import { onAnyMember, onMember } from './clients.ts';
import { boot } from './monitor.ts';
import type { Action, Simulation } from './simulation.ts';

const maxJoiners = 2;
const firstInviters = new WeakMap<Machine, string>();

/** A joiner that is admitted already has come back with an invitation on other terms. */
const isKeyRefused = (error: unknown): boolean =>
  error instanceof RefusedError && /key cannot join again/.test(error.message);

/** A machine's address is its name. */
function peersOf(simulation: Simulation, node: Node): Peers {
  const { world, plan } = simulation;
  const dial: Dial = async (address) => {
    await node.process.sleep(plan.networkLatencyMs);
    const called = simulation.memberOn(
      world.machines.find(({ name }) => name === address) as Machine,
    );
    if (called === undefined) throw new UnreachableError(`${address} is off.`);
    const [near, far] = world.network.connect(node, called);
    const peers = peersOf(simulation, called);
    const report = reporter(simulation, called);
    called.process.after(0, () =>
      simulation.spawn(() =>
        peers.answer(far, new AbortController().signal).then(
          (session) => peers.attend(session, node.name, report),
          (error: unknown) =>
            error instanceof InvitationError ||
            isKeyRefused(error) ||
            simulation.throwUnlessExpected(error, address, node.name),
        ),
      ),
    );
    return near;
  };
  const peers = simulation.peers.get(node) ?? new Peers(node, dial);
  simulation.peers.set(node, peers);
  return peers;
}

function reporter(simulation: Simulation, { name }: Node): (event: PeerEvent) => void {
  return (event) =>
    simulation.spawn(() => {
      if (event.type !== 'failed') simulation.note(`${name} ${event.type}: ${event.address}`);
      if ('error' in event) simulation.throwUnlessExpected(event.error, name, event.address);
    });
}

/** Fires after a while, unless the node dies first. */
function signalAfter({ process }: Node, delayMs: number): AbortSignal {
  const controller = new AbortController();
  process.after(delayMs, () => controller.abort());
  return controller.signal;
}

/** Syncs once, as `db.sync` does. The sync may be aborted part-way. */
export async function syncOnce(
  simulation: Simulation,
  node: Node,
  address: string,
  timeoutMs: number,
  greet?: Parameters<Peers['call']>[2],
): Promise<void> {
  simulation.note(`${node.name} syncs with ${address}`);
  const sync = async (): Promise<void> => {
    const session = await peersOf(simulation, node).call(
      address,
      signalAfter(node, timeoutMs),
      greet,
    );
    await session.exchange().finally(() => session.close());
  };
  await untilKilled(node.process, sync()).catch((error: unknown) =>
    simulation.throwUnlessExpected(error, node.name, address),
  );
}

/** Keeps a connection for a while, as `db.connect` does. */
export function connectFor(
  simulation: Simulation,
  node: Node,
  address: string,
  durationMs: number,
): Promise<void> {
  simulation.note(`${node.name} stays connected to ${address}`);
  return stayConnected(
    peersOf(simulation, node),
    () => ({ address }),
    reporter(simulation, node),
    signalAfter(node, durationMs),
  );
}

/** Connects to every other machine, as `db.connect` does with `onDemand`. */
async function connectAllOnDemand(simulation: Simulation, node: Node): Promise<void> {
  const signal = new AbortController();
  void simulation.healing.then(() => signal.abort());
  node.process.after(30 * someTimeMs(simulation), () => signal.abort());
  await Promise.all(
    simulation.survivors.map(({ name }) => {
      let calls = 0;
      const report = (event: PeerEvent): void => {
        if (event.type === 'connected' && ++calls > 1) simulation.mark('peer dialled on demand');
        reporter(simulation, node)(event);
      };
      return (
        name === node.name ||
        connectOnDemand(peersOf(simulation, node), name, report, signal.signal)
      );
    }),
  );
}

export const onDemandActions: readonly Action[] = [onMember(3, connectAllOnDemand)];

/**
 * Syncs without the encrypted channel. That would end the connection at the first bad message, so
 * only thus do sessions meet lost, repeated and reordered ones.
 */
async function connectBare(simulation: Simulation, node: Node, other: Node): Promise<void> {
  simulation.note(`${node.name} and ${other.name} connect without a channel`);
  const links = simulation.world.network.connect(node, other);
  const durationMs = someTimeMs(simulation);
  const attend = async (self: Node, peer: Node, end: 0 | 1): Promise<void> => {
    const session = new SyncSession(self, links[end], peer.replica.self);
    self.process.after(durationMs, () => session.close());
    const error = await session.ended;
    if (error) simulation.throwUnlessExpected(error, self.name, peer.name);
  };
  await Promise.all([attend(node, other, 0), attend(other, node, 1)]);
}

/** Connects three machines to each other, so that blocks arrive before their dependencies. */
async function connectTriangle(simulation: Simulation, node: Node): Promise<void> {
  const [second, third] = simulation.random
    .shuffled(simulation.survivors)
    .flatMap((machine) => (machine.node === node ? [] : (simulation.memberOn(machine) ?? [])));
  if (second === undefined || third === undefined) return;
  await Promise.all([
    connectBare(simulation, node, second),
    connectBare(simulation, second, third),
    connectBare(simulation, third, node),
  ]);
}

/**
 * Delivers some of a peer's blocks out of order and partly twice, as a folder or a memory stick
 * would.
 */
async function carry(simulation: Simulation, node: Node, other: Node): Promise<void> {
  const { random } = simulation;
  // Only a session can compare the heads of two feeds, and a damaged log cannot be read at all.
  if (simulation.plan.kind === 'forking' || other.name === simulation.victim?.name) return;
  const news = await blocksToSend(node.replica, other.replica);
  const keeps = random.pick([0.7, 1]);
  const carried = random.shuffled(
    [...news, ...news.slice(0, 2)].filter(() => random.chance(keeps)),
  );
  simulation.note(`${node.name} is brought ${carried.length} blocks from ${other.name}`);
  while (carried.length > 0) {
    await node.replica.receive(
      carried.splice(0, random.integer(1, 8)).map(({ bytes }) => new Block(bytes)),
    );
    if (node.replica.queues.waitingBytes > 0) simulation.mark('block waited for a predecessor');
  }
  await node.replica.visit(other.replica.self);
}

/**
 * Tries once to bring a new machine into the space, or one whose join was cut off. As in `joinSpace`,
 * no key is shown to a second inviter that has not heard of it: a new machine stands for a new key.
 */
async function join(simulation: Simulation, inviter: Node): Promise<void> {
  const { world, plan, random } = simulation;
  if (plan.kind === 'forking' || plan.kind === 'rotting') return;
  let machine = simulation.survivors.find(
    (other) =>
      firstInviters.has(other) &&
      other.node &&
      !simulation.memberOn(other) &&
      (firstInviters.get(other) === inviter.name ||
        inviter.replica.roster.get(other.node.replica.self)),
  );
  if (machine === undefined) {
    if (world.machines.length >= plan.weights.length + maxJoiners) return;
    machine = world.addMachine(`j${world.machines.length}`);
    machine.disk.latencyMs = plan.diskLatencyMs;
    simulation.weights.set(machine, random.integer(0, 2));
    firstInviters.set(machine, inviter.name);
    await boot(simulation, machine);
  }
  const token = await inviter.db
    .invite({
      weight: simulation.weights.get(machine),
      role: plan.kind === 'administered' && random.chance(0.3) ? 'witness' : 'admin',
    })
    .catch((error: unknown) => {
      // Only an admin may invite.
      if (!(error instanceof RejectedError)) throw error;
    });
  if (token === undefined) return;
  const invitation = parseToken(token);
  const { node, name } = machine;
  if (node === undefined || simulation.isHealing) return;
  await syncOnce(simulation, node, inviter.name, someTimeMs(simulation), (link, party) =>
    greetAsJoiner(link, party, { invitation, name }),
  ).catch((error: unknown) => {
    // A clock that jumps can make an invitation expire, and a change of role makes it void.
    if (error instanceof InvitationError && /expired|is void/.test(error.message)) return;
    if (!isKeyRefused(error)) throw error;
  });
  simulation.mark(simulation.memberOn(machine) ? 'member joined' : 'join cut off');
}

function someTimeMs({ random, plan }: Simulation): number {
  return random.exponential(30 * (plan.networkLatencyMs + plan.diskLatencyMs));
}

function withPeer(
  weight: number,
  meet: (simulation: Simulation, node: Node, other: Node) => Promise<void>,
): Action {
  return onAnyMember(weight, async (simulation, node, machine) => {
    const others = simulation.survivors.filter((other) => other !== machine);
    const other = others.length > 0 && simulation.memberOn(simulation.random.pick(others));
    if (other) await meet(simulation, node, other);
  });
}

export const contactActions: readonly Action[] = [
  withPeer(4, (simulation, node, other) =>
    syncOnce(simulation, node, other.name, someTimeMs(simulation)),
  ),
  withPeer(1, (simulation, node, other) =>
    connectFor(simulation, node, other.name, 10 * someTimeMs(simulation)),
  ),
  withPeer(5, connectBare),
  onAnyMember(1.5, connectTriangle),
  withPeer(7, carry),
  onMember(1, join),
];
