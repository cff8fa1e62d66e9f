// Finds the node that holds a key, in a tree of prefixes that no one server knows the whole of.
// This is TerraDir's routing, from Bujor Silaghi, "Replication Techniques for Peer-to-Peer Networks".
import type { ByteString } from '../../base/bytes.ts';
import type { Environment } from '../../base/environment.ts';
import { ClosedError } from '../../base/errors.ts';
import { compareStrings } from '../../base/text.ts';
import { Balancer } from './balancer.ts';
import { Chance } from './chance.ts';
import type { Context } from './context.ts';
import { Hosted } from './hosted.ts';
import { type Answer, isRoutingMessage, type Lookup, type RoutingMessage } from './messages.ts';
import { distanceTo, nextHop } from './next-hop.ts';
import { holdsKey, isBelow, type NodePlacement, type OwnedNode } from './nodes.ts';
import { type Found, PendingLookups } from './pending.ts';
import { Replicas } from './replicas.ts';
import { defaultSettings, type RoutingSettings } from './settings.ts';
import { Table } from './table.ts';

export type { NodePlacement, OwnedNode, RoutingMessage, RoutingSettings };

export interface RouterParts {
  readonly self: string;
  readonly environment: Environment;
  /** The message may be lost. */
  send(to: string, message: RoutingMessage): void;
  isReachable?(server: string): boolean;
  /** The busy fraction, from 0 to 1, over the last half second. */
  load(): number;
  readonly settings?: Partial<RoutingSettings>;
}

/** Peers are trusted, and an answer is only a hint: the shard decides whether it owns a key. */
export class Router {
  readonly #context: Context;
  readonly #table: Table;
  readonly #replicas: Replicas;
  readonly #balancer: Balancer;
  readonly #pending: PendingLookups;
  #isClosed = false;

  constructor(parts: RouterParts) {
    const { self, environment } = parts;
    this.#context = {
      self,
      environment,
      settings: { ...defaultSettings, ...parts.settings },
      chance: new Chance(environment),
      send: (to, message) => {
        if (!this.#isClosed) parts.send(to, message);
      },
      canSendTo: (server) => server !== self && (parts.isReachable?.(server) ?? true),
      load: () => parts.load(),
    };
    this.#table = new Table(this.#context);
    this.#replicas = new Replicas(this.#context, this.#table);
    this.#balancer = new Balancer(this.#context, this.#table, this.#replicas);
    this.#pending = new PendingLookups(this.#context, (lookup, tried) => {
      this.#replicas.dropExpired();
      if (this.#route(lookup, tried)) return true;
      // Every first hop has been tried once, so start over.
      return tried.splice(0).length > 0 && this.#route(lookup, tried);
    });
  }

  /** How many replicas this server has ever taken on, without renewals. */
  get replicasTaken(): number {
    return this.#replicas.taken;
  }

  /** Replaces what this server owns. */
  own(nodes: readonly OwnedNode[]): void {
    const fresh = new Map(nodes.map((node) => [node.place.prefix, node]));
    const removed: Hosted[] = [];
    for (const hosted of this.#table.hosted.values()) {
      const node = fresh.get(hosted.prefix);
      if (node && hosted.isOwned && outlineOf(node) === outlineOf(hosted.node))
        fresh.delete(hosted.prefix);
      else if (node || hosted.isOwned) removed.push(hosted);
    }
    const added = [...fresh.values()].map((node) => new Hosted(node));
    if (removed.length + added.length > 0) this.#replicas.withdraw(removed, added);
  }

  /** Seeds the cache. The root, once known, is never evicted. */
  hint(places: readonly NodePlacement[]): void {
    const ancestors: ByteString[] = [];
    for (const place of places.toSorted((a, b) => compareStrings(a.prefix, b.prefix))) {
      while (ancestors.length > 0 && !isBelow(place.prefix, ancestors.at(-1) ?? ''))
        ancestors.pop();
      // Only a guess, as there may be nodes between the hints.
      const parentLength =
        this.#table.pointerTo(place.prefix)?.parentLength ?? ancestors.at(-1)?.length;
      this.#table.learn({
        place,
        replicas: [],
        ...(parentLength !== undefined && { parentLength }),
      });
      ancestors.push(place.prefix);
    }
  }

  /**
   * Finds the deepest node that is a prefix of the key, or fails with `UnreachableError` within
   * `maxAttempts` × `attemptTimeoutMs`. Given an earlier answer as `refuted`, only an owner answers.
   */
  async lookup(
    key: ByteString,
    signal?: AbortSignal,
    { refuted }: { readonly refuted?: NodePlacement } = {},
  ): Promise<Found> {
    if (this.#isClosed) throw closedError();
    if (refuted) this.#replicas.drop(refuted.prefix, refuted.version);
    return this.#pending.run(key, refuted ? 'owners' : 'any', signal);
  }

  /** Ignores what is stale or malformed. */
  receive(from: string, message: RoutingMessage): void {
    if (this.#isClosed || !isRoutingMessage(message)) return;
    this.#replicas.dropExpired();
    this.#dispatch(from, message);
  }

  /** Lookups that are waiting fail with `ClosedError`. */
  close(): void {
    this.#isClosed = true;
    this.#pending.failAll(closedError());
  }

  #dispatch(from: string, message: RoutingMessage): void {
    switch (message.type) {
      case 'lookup':
        this.#serve(from, message);
        break;
      case 'answer':
        this.#learnFrom(message);
        this.#pending.answer(message);
        break;
      case 'dead-end':
        this.#pending.retry(message.id, message.attempt);
        break;
      case 'new-replicas':
        this.#table.learn(message.pointer);
        break;
      case 'not-here':
        this.#table.noteAbsence(from, message.prefix);
        break;
      case 'probe':
        this.#balancer.answerProbe(from);
        break;
      case 'load':
        this.#balancer.share(from, message);
        break;
      case 'copies':
        if (message.addedLoad > 0) this.#balancer.shiftLoad(message.addedLoad);
        this.#replicas.take(message);
        break;
      case 'renew':
        this.#replicas.renew(from, message);
        break;
      case 'withdraw':
        this.#replicas.drop(message.prefix);
    }
  }

  #serve(from: string, lookup: Lookup): void {
    const prefix = lookup.visits.at(-1)?.prefix;
    if (prefix === undefined) return;
    this.#learnFrom(lookup);
    // The sender may know that what is hosted here is out of date.
    if (lookup.fallback && this.#table.hosted.has(lookup.fallback.place.prefix))
      this.#table.learn(lookup.fallback);
    const addressed = this.#table.hosted.get(prefix);
    if (addressed) this.#replicas.noteUse(addressed, from);
    else this.#context.send(from, { type: 'not-here', prefix });
    if (!this.#route(lookup, []))
      this.#reply(lookup.origin, { type: 'dead-end', id: lookup.id, attempt: lookup.attempt });
    this.#balancer.balance();
  }

  #learnFrom({ path, reports }: Lookup | Answer): void {
    for (const pointer of path) this.#table.learn(pointer);
    for (const report of reports) this.#table.notePeer(report);
  }

  /** Answers, or sends the lookup on to a server that it adds to `tried`. False if it can do neither. */
  #route(lookup: Lookup, tried: string[]): boolean {
    const { self, settings, send } = this.#context;
    const { id, key, visits } = lookup;
    const nearest = this.#nearestHosted(lookup);
    const path = nearest ? [...lookup.path, this.#replicas.pointerTo(nearest)] : lookup.path;
    const load = this.#balancer.load;
    const reports = [
      ...lookup.reports,
      settings.usesDigests
        ? { server: self, load, digest: this.#table.digest }
        : { server: self, load },
    ];
    if (nearest && holdsKey(nearest.node, key)) {
      const { place } = nearest.node;
      if (visits.length === 0) this.#replicas.noteUse(nearest, self);
      this.#reply(lookup.origin, { type: 'answer', id, place, hops: visits.length, path, reports });
      return true;
    }
    if (visits.length >= settings.maxHops) return false;
    const hop = nextHop(this.#context, this.#table, lookup, tried);
    if (hop === undefined) return false;
    const { prefix, server, pointer, distance } = hop;
    if (this.#table.cached.has(prefix)) this.#table.learn(pointer);
    tried.push(server);
    send(server, {
      ...lookup,
      visits: [...visits, { prefix, server }],
      nearest: Math.min(lookup.nearest, distance),
      fallback: pointer,
      path,
      reports,
    });
    return true;
  }

  /** The deepest that holds the key if there is one, and otherwise the nearest to it. */
  #nearestHosted({ key, mode }: Lookup): Hosted | undefined {
    let nearest: Hosted | undefined;
    let least = Number.POSITIVE_INFINITY;
    for (const hosted of this.#table.hosted.values()) {
      if (mode !== 'any' && !hosted.isOwned) continue;
      const { prefix, node } = hosted;
      const rank = holdsKey(node, key)
        ? -1 - prefix.length
        : distanceTo(key, prefix, node.parent?.prefix.length);
      if (rank >= least) continue;
      nearest = hosted;
      least = rank;
    }
    return nearest;
  }

  #reply(origin: string, message: RoutingMessage): void {
    if (origin === this.#context.self) this.#dispatch(origin, message);
    else this.#context.send(origin, message);
  }
}

/** Differs if a replica of the one would route or answer otherwise than the other. */
function outlineOf({ place, parent, children }: OwnedNode): string {
  return JSON.stringify([place, parent, children]);
}

function closedError(): ClosedError {
  return new ClosedError('The router is closed.');
}
