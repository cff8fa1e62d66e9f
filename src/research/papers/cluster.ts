// Shipped replicas that dial each other as `db.connect` has them do, on a network that can be split.
import { setMaxListeners } from 'node:events';
import { BoundError, UnreachableError } from '../../base/errors.ts';
import type { Node } from '../../sim/world/machine.ts';
import { World } from '../../sim/world/world.ts';
import type { Link } from '../../sync/link.ts';
import { connectOnDemand } from '../../sync/on-demand.ts';
import { Peers } from '../../sync/peers.ts';
import { stayConnected } from '../../sync/redial.ts';
import { at, upTo } from '../lists.ts';

export class Cluster {
  readonly world: World;
  readonly nodes: readonly Node[];
  /** Since the last `resetCounts`. */
  dials = 0;
  messages = 0;
  bytes = 0;
  readonly peers: Peers[];
  readonly #links = new Set<{ from: number; to: number; ends: readonly Link[] }>();
  readonly signal: AbortSignal = new AbortController().signal;
  #sideOf: (node: number) => number = () => 0;

  private constructor(world: World) {
    this.world = world;
    this.nodes = world.machines.map(({ running }) => running);
    this.peers = this.nodes.map(
      (node, from) =>
        new Peers(node, (address) => this.#dial(from, Number(address.replace('ws://m', '')))),
    );
    world.network.onSend = ({ length }) => {
      this.messages++;
      this.bytes += length;
    };
    setMaxListeners(0, this.signal);
  }

  /** Runs `play` in simulated time. Each member is named by its number. */
  static async run<T>(
    seed: string,
    weights: readonly number[],
    play: (cluster: Cluster) => Promise<T>,
  ): Promise<T> {
    const members = weights.map((weight, index) => ({ name: String(index), weight }));
    const world = await World.found({ seed, rule: 'resilient', members });
    return world.run(play(new Cluster(world)));
  }

  get nowMs(): number {
    return this.world.scheduler.nowMs;
  }

  get links(): number {
    return this.#links.size;
  }

  /** Tells each where all the others are, as if that had gone round. */
  introduce(wardOf: (node: number) => string): void {
    const hints = this.nodes.map(({ replica }, node) => ({
      feed: replica.self,
      address: `ws://m${node}`,
      sinceMs: 1,
      ward: wardOf(node),
    }));
    for (const { addresses } of this.peers) addresses.merge(hints);
  }

  sleep(delayMs: number): Promise<void> {
    return this.world.scheduler.sleep(delayMs);
  }

  /** Syncs all with the first, often enough that what it has written is final and in force everywhere. */
  async settle(): Promise<void> {
    for (const _ of upTo(4))
      for (const node of this.nodes.slice(1)) await this.world.exchange(node, at(this.nodes, 0));
  }

  connect(how: 'on demand' | 'standing'): void {
    for (const [from, peers] of this.peers.entries()) {
      for (const address of upTo(how === 'standing' ? from : this.nodes.length).map(String)) {
        if (how === 'standing')
          void stayConnected(
            peers,
            () => ({ address }),
            () => {},
            this.signal,
          );
        else if (address !== String(from))
          void connectOnDemand(peers, address, () => {}, this.signal);
      }
    }
  }

  /** Only those on one side reach each other. Connections across the split end at once. */
  split(sideOf: (node: number) => number): void {
    this.#sideOf = sideOf;
    for (const link of this.#links) {
      if (sideOf(link.from) === sideOf(link.to)) continue;
      for (const end of link.ends) end.close();
      this.#links.delete(link);
    }
  }

  resetCounts(): void {
    this.dials = 0;
    this.messages = 0;
    this.bytes = 0;
  }

  async #dial(from: number, to: number): Promise<Link> {
    const { latencyOf, latencyMs } = this.world.network;
    await this.sleep(latencyOf?.(String(from), String(to)) ?? latencyMs);
    if (this.#sideOf(from) !== this.#sideOf(to)) throw new UnreachableError(`${to} is cut off.`);
    const ends = this.world.network.connect(at(this.nodes, from), at(this.nodes, to));
    const link = { from, to, ends };
    const forget = (): void => void this.#links.delete(link);
    this.#links.add(link);
    this.dials++;
    at(this.peers, to)
      .answer(ends[1], this.signal)
      .then((session) => session.ended.then(forget), forget);
    return ends[0];
  }
}

export function isAccepted(call: Promise<unknown>): Promise<boolean> {
  return call.then(
    () => true,
    (error: unknown) => (error instanceof BoundError ? false : Promise.reject(error)),
  );
}
