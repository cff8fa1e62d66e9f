import type { Pointer } from './messages.ts';
import type { OwnedNode } from './nodes.ts';

const weightHalfLifeMs = 2_000;

/** A node that this server owns or holds a replica of. */
export class Hosted {
  readonly prefix: string;
  node: OwnedNode;
  /** Infinite for an owned node. */
  expiresAtMs: number;
  renewalAskedAtMs: number = Number.NEGATIVE_INFINITY;
  /** The servers that got a replica from here, the newest first. */
  takers: readonly { readonly server: string; readonly untilMs: number }[] = [];
  sharedAtMs: number = Number.NEGATIVE_INFINITY;
  #weight = 0;
  #weighedAtMs = 0;

  constructor(node: OwnedNode, expiresAtMs: number = Number.POSITIVE_INFINITY) {
    this.prefix = node.place.prefix;
    this.node = node;
    this.expiresAtMs = expiresAtMs;
  }

  get isOwned(): boolean {
    return this.expiresAtMs === Number.POSITIVE_INFINITY;
  }

  /** The lookups served on its behalf, of which older ones count for less. */
  weightAt(nowMs: number): number {
    return this.#weight && this.#weight * 2 ** ((this.#weighedAtMs - nowMs) / weightHalfLifeMs);
  }

  addWeight(amount: number, nowMs: number): void {
    this.#weight = this.weightAt(nowMs) + amount;
    this.#weighedAtMs = nowMs;
  }

  /** Lists only the replicas that were made from here, so that a dead one is not passed around for ever. */
  pointer(self: string, nowMs: number, mapSize: number): Pointer {
    const { place, parent } = this.node;
    const replicas = this.takers
      .filter(({ untilMs }) => untilMs > nowMs)
      .slice(0, this.isOwned ? mapSize : mapSize - 1)
      .map(({ server }) => server);
    if (!this.isOwned) replicas.push(self);
    return parent ? { place, replicas, parentLength: parent.prefix.length } : { place, replicas };
  }
}
