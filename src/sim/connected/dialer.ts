// Keeps simulated machines connected, with the product's own code for dialling and reconnecting.
import { UnreachableError } from '../../base/errors.ts';
import { type Dial, Peers } from '../../sync/peers.ts';
import { stayConnected } from '../../sync/redial.ts';
import type { Node } from '../world/machine.ts';
import type { World } from '../world/world.ts';
import type { Plan } from './simulation.ts';

/** The machines that one dials, among `m0` and on. */
export function peersOf({ shape, size }: Plan, name: string): string[] {
  const at = Number(name.slice(1));
  if (shape === 'ring') return [`m${(at + 1) % size}`];
  return Array.from({ length: shape === 'star' ? Math.min(at, 1) : at }, (_, other) => `m${other}`);
}

export class Dialer {
  readonly #world: World;
  readonly #peers = new WeakMap<Node, Peers>();

  constructor(world: World) {
    this.#world = world;
  }

  /** The node accepts connections from now on, and dials those machines until the signal fires. */
  plugIn(node: Node, addresses: readonly string[], signal: AbortSignal): void {
    const peers = new Peers(node, this.#dialFrom(node));
    this.#peers.set(node, peers);
    for (const address of addresses)
      void stayConnected(
        peers,
        () => ({ address }),
        () => {},
        signal,
      );
  }

  #dialFrom(node: Node): Dial {
    const { network, machines } = this.#world;
    return async (address) => {
      await node.process.sleep(network.latencyMs);
      const called = machines.find(({ name }) => name === address)?.node;
      const peers = called && this.#peers.get(called);
      if (!called || !peers || network.isBlocked(node.name, address))
        throw new UnreachableError(`${address} does not answer.`);
      const [near, far] = network.connect(node, called);
      called.process.after(
        0,
        () => void peers.answer(far, new AbortController().signal).catch(() => {}),
      );
      return near;
    };
  }
}

/** A link to a member that has crashed swallows what is sent over it until it times out. */
export async function deadLinkIn(members: readonly Node[]): Promise<string | undefined> {
  const peers = new Map<string, readonly string[]>();
  for (const { name, db } of members) peers.set(name, (await db.status()).connected);
  for (const [name, others] of peers)
    for (const other of others)
      if (!peers.get(other)?.includes(name)) return `${name} still has a dead link to ${other}`;
  return undefined;
}
