// The life of a replica: copied, renewed, withdrawn, evicted or expired. Lookups drive all of it,
// so it needs no timer and is silent while idle.
import type { ByteString } from '../../base/bytes.ts';
import type { Context } from './context.ts';
import { Hosted } from './hosted.ts';
import type { Copy, MessageOf, Pointer } from './messages.ts';
import type { NodePlacement, OwnedNode } from './nodes.ts';
import type { Table } from './table.ts';

const renewalTimeoutMs = 1_000;
/** For this long after a node is shared, each server that sends a lookup for it is told. */
const advertiseMs = 2_000;
const maxTakers = 64;

export class Replicas {
  readonly #context: Context;
  readonly #table: Table;
  #nextExpiryMs = Number.POSITIVE_INFINITY;
  #taken = 0;

  constructor(context: Context, table: Table) {
    this.#context = context;
    this.#table = table;
  }

  get taken(): number {
    return this.#taken;
  }

  get #nowMs(): number {
    return this.#context.environment.steadyMs();
  }

  get capacity(): number {
    const owned = this.#table.hosted.size - this.#replicas.length;
    return Math.floor(owned * this.#context.settings.replicasPerOwnedNode);
  }

  get #replicas(): Hosted[] {
    return [...this.#table.hosted.values()].filter(({ isOwned }) => !isOwned);
  }

  pointerTo(hosted: Hosted): Pointer {
    return hosted.pointer(this.#context.self, this.#nowMs, this.#context.settings.mapSize);
  }

  dropExpired(): void {
    const nowMs = this.#nowMs;
    if (nowMs < this.#nextExpiryMs) return;
    const expired = this.#replicas.filter(({ expiresAtMs }) => expiresAtMs <= nowMs);
    if (expired.length > 0) this.#table.rehost(expired);
    this.#nextExpiryMs = Math.min(...this.#replicas.map(({ expiresAtMs }) => expiresAtMs));
  }

  /** Drops nodes, and tells those who copied them. If that is lost, their replicas expire. */
  withdraw(removed: readonly Hosted[], added: readonly Hosted[] = []): void {
    this.#table.rehost(removed, added);
    this.#evictSurplus();
    for (const { prefix, takers } of removed)
      for (const { server, untilMs } of takers)
        if (untilMs > this.#nowMs) this.#context.send(server, { type: 'withdraw', prefix });
  }

  /** `from` sent a lookup on behalf of the node. */
  noteUse(hosted: Hosted, from: string): void {
    const { settings, chance, send, canSendTo } = this.#context;
    const nowMs = this.#nowMs;
    hosted.addWeight(1, nowMs);
    if (nowMs < hosted.sharedAtMs + advertiseMs && canSendTo(from))
      send(from, { type: 'new-replicas', pointer: this.pointerTo(hosted) });
    const isAgeing = hosted.expiresAtMs - nowMs < settings.replicaLifetimeMs / 2;
    if (!isAgeing || nowMs < hosted.renewalAskedAtMs + renewalTimeoutMs) return;
    hosted.renewalAskedAtMs = nowMs;
    const owner = chance.pick(hosted.node.place.owners.filter(canSendTo));
    if (owner !== undefined)
      send(owner, { type: 'renew', prefix: hosted.prefix, askedAtMs: nowMs });
  }

  drop(prefix: ByteString, upToVersion: number = Number.POSITIVE_INFINITY): void {
    const hosted = this.#table.hosted.get(prefix);
    if (hosted && !hosted.isOwned && hosted.node.place.version <= upToVersion)
      this.withdraw([hosted]);
  }

  renew(taker: string, { prefix, askedAtMs }: MessageOf<'renew'>): void {
    const { send } = this.#context;
    const hosted = this.#table.hosted.get(prefix);
    if (!hosted?.isOwned) send(taker, { type: 'withdraw', prefix });
    else {
      const copies = [this.copyFor(taker, hosted)];
      send(taker, { type: 'copies', copies, addedLoad: 0, askedAtMs });
    }
  }

  copyFor(taker: string, hosted: Hosted): Copy {
    const nowMs = this.#nowMs;
    const pointerTo = (place: NodePlacement): Pointer =>
      this.#table.pointerTo(place.prefix) ?? { place, replicas: [] };
    // A copy of a replica inherits what is left of its life, so staleness cannot add up.
    const { replicaLifetimeMs } = this.#context.settings;
    const lifetimeMs = Math.min(replicaLifetimeMs, hosted.expiresAtMs - nowMs);
    const others = hosted.takers.filter(({ server }) => server !== taker);
    const node = this.pointerTo(hosted);
    hosted.takers = [{ server: taker, untilMs: nowMs + lifetimeMs }, ...others].slice(0, maxTakers);
    const { parent, children } = hosted.node;
    return {
      node,
      ...(parent && { parent: pointerTo(parent) }),
      children: children.map(pointerTo),
      weight: hosted.weightAt(nowMs) / 2,
      lifetimeMs,
    };
  }

  take({ copies, askedAtMs }: MessageOf<'copies'>): void {
    const nowMs = this.#nowMs;
    if (askedAtMs > nowMs) return;
    for (const { node: pointer, parent, children, weight, lifetimeMs } of copies) {
      const { place } = pointer;
      const expiresAtMs =
        askedAtMs + Math.min(lifetimeMs, this.#context.settings.replicaLifetimeMs);
      const held = this.#table.hosted.get(place.prefix);
      if (expiresAtMs <= nowMs || (held && !isRefreshedBy(held, place, expiresAtMs))) continue;
      const node: OwnedNode = {
        place,
        parent: parent?.place,
        children: children.map((child) => child.place),
      };
      const hosted = held
        ? Object.assign(held, { node, expiresAtMs })
        : new Hosted(node, expiresAtMs);
      if (!held) hosted.addWeight(Math.max(0, weight), nowMs);
      this.#table.rehost(held ? [held] : [], [hosted]);
      if (!held && this.#table.hosted.has(place.prefix)) this.#taken++;
      for (const neighbour of parent ? [parent, ...children] : children)
        this.#table.learn(neighbour);
      this.#nextExpiryMs = Math.min(this.#nextExpiryMs, expiresAtMs);
    }
    this.#evictSurplus();
  }

  #evictSurplus(): void {
    const nowMs = this.#nowMs;
    const ranked = this.#replicas.sort((a, b) => b.weightAt(nowMs) - a.weightAt(nowMs));
    const surplus = ranked.slice(this.capacity);
    if (surplus.length > 0) this.#table.rehost(surplus);
  }
}

function isRefreshedBy(held: Hosted, { version }: NodePlacement, expiresAtMs: number): boolean {
  if (held.isOwned || version < held.node.place.version) return false;
  return version > held.node.place.version || expiresAtMs > held.expiresAtMs;
}
