// Asks the shards themselves where a key lives, and searches through them.

import type { ByteString } from '../base/bytes.ts';
import { UnreachableError } from '../base/errors.ts';
import { overlapOf, pagesOf } from '../base/range.ts';
import { keyBytesOf } from '../machine/keys.ts';
import { valueAt } from '../machine/patch.ts';
import { decodeValue, encodeValue, equalValues } from '../machine/value.ts';
import type { ShardContext } from './context.ts';
import type { Deadline } from './deadline.ts';
import type { Dispatcher } from './dispatcher.ts';
import type { Moved } from './hosting/endpoint.ts';
import { standingIn } from './hosting/steps.ts';
import { entryOver, type ShardId } from './map/map.ts';
import { rangeOfPrefix, within, without } from './map/ranges.ts';
import { nodesOf, placesIn } from './map/tree.ts';
import { parsePattern } from './routing/pattern.ts';
import { type NodePlacement, type OwnedNode, Router } from './routing/router.ts';
import { type Hit, type Query, Search } from './routing/search.ts';

interface Dependencies extends ShardContext {
  readonly dispatcher: Dispatcher;
}

const loadWindowMs = 500;

/** Fields, each with the encoded value that it must have. */
export type Where = readonly (readonly [field: string, value: Uint8Array])[];

export class Locator {
  readonly router: Router;
  readonly search: Search;
  readonly #engine: Dependencies;
  #nodes: readonly OwnedNode[] = [];
  #load = { sinceMs: 0, busyMs: 0, last: 0 };

  constructor(engine: Dependencies) {
    this.#engine = engine;
    const { self, environment } = engine;
    const parts = {
      self,
      environment,
      isReachable: (member: string): boolean => engine.mesh.hopsTo(member) !== undefined,
    };
    const sender =
      (name: 'route' | 'search') =>
      (to: string, message: unknown): void => {
        if (to === self) queueMicrotask(() => this.receive(name, self, message));
        else if (parts.isReachable(to)) engine.dispatcher.clientFor(to).notify(name, message);
      };
    this.router = new Router({ ...parts, send: sender('route'), load: () => this.#busyShare() });
    this.search = new Search({
      ...parts,
      send: sender('search'),
      scan: (prefix, query) => this.#scan(prefix, query).catch(() => undefined),
    });
  }

  receive(name: 'route' | 'search', from: string, message: unknown): void {
    const startMs = this.#engine.environment.steadyMs();
    (name === 'route' ? this.router : this.search).receive(from, message as never);
    this.#busyShare();
    this.#load.busyMs += this.#engine.environment.steadyMs() - startMs;
  }

  /** Tells the router which nodes this member owns. Call it after the map, or a shard here, has changed. */
  async review(): Promise<void> {
    const { mapCache, hosts } = this.#engine;
    const [{ epoch }, { places }] = [mapCache.map, this];
    const nodes: OwnedNode[] = [];
    for (const host of [...hosts.all.values()]) {
      if (!host.isMember || mapCache.shard(host.id)?.lost) continue;
      const standing = await host.read('committed', standingIn);
      nodes.push(...((standing.epoch > epoch && standing.nodes) || nodesOf(places, host.id)));
    }
    this.#nodes = nodes;
    this.router.own(nodes);
  }

  placeOver(key: ByteString): NodePlacement {
    const { mapCache, self } = this.#engine;
    return placesIn(
      [entryOver(mapCache.map.entries, key)],
      mapCache.map.shards,
      self,
    )[0] as NodePlacement;
  }

  get places(): readonly NodePlacement[] {
    const { mapCache, self } = this.#engine;
    return placesIn(mapCache.map.entries, mapCache.map.shards, self);
  }

  /** Updates the map cache after a shard has refused some keys. True if they have left it; false if that replica is behind. */
  async correct(shard: ShardId, { range, epoch }: Moved, deadline: Deadline): Promise<boolean> {
    const { mapCache, root } = this.#engine;
    const [piece] = mapCache.split(range);
    if (piece?.shard !== shard) return true;
    if (epoch <= piece.since) return false;
    const { change } = mapCache.map;
    if (change?.from === shard && change.epoch <= epoch) mapCache.advance();
    if (mapCache.split(range)[0]?.shard !== shard) return true;

    const key = keyBytesOf(range.gte);
    const found = await this.router
      .lookup(key, deadline.signal, { refuted: this.placeOver(key) })
      .catch((error: unknown) => {
        if (!(error instanceof UnreachableError)) throw error;
      });
    const prefixed = found && rangeOfPrefix(found.place.prefix);
    const moved = prefixed && overlapOf([prefixed], [range]);
    if (found && moved) {
      const { shard: id, owners, version } = found.place;
      const voters = owners.map((member) => ({
        id: member,
        name: root.replica.nameOf(member as never),
      }));
      mapCache.learn(moved, { id: Number(id), name: `shard-${id}`, voters }, version);
    }
    return true;
  }

  close(): void {
    this.router.close();
    this.search.close();
  }

  #busyShare(): number {
    const nowMs = this.#engine.environment.steadyMs();
    const { sinceMs, busyMs } = this.#load;
    if (nowMs - sinceMs >= loadWindowMs)
      this.#load = { sinceMs: nowMs, busyMs: 0, last: Math.min(1, busyMs / (nowMs - sinceMs)) };
    return this.#load.last;
  }

  async #scan(
    prefix: ByteString,
    { pattern: text, limit, where }: Query,
  ): Promise<{ hits: Hit[]; hasMore: boolean; children: readonly NodePlacement[] } | undefined> {
    const node = this.#nodes.find(({ place }) => place.prefix === prefix);
    const host = node && this.#engine.hosts.joined(Number(node.place.shard));
    if (node === undefined || host === undefined) return undefined;
    const pattern = parsePattern(text);
    const rangesOf = (prefixes: ByteString[]): ReturnType<typeof without> =>
      prefixes.flatMap((one) => rangeOfPrefix(one) ?? []);
    const ranges = within(
      without(rangesOf([prefix]), rangesOf(node.children.map((child) => child.prefix))),
      rangesOf([pattern.literalPrefix]),
    );
    return this.#engine.during(undefined, async (deadline) => {
      const view = await host.open({ view: 'committed' }, deadline);
      try {
        if (overlapOf(ranges, without(view.closedRanges.closed, view.closedRanges.frozen)))
          return undefined;
        const hits: Hit[] = [];
        for (const range of ranges)
          for await (const page of pagesOf(view, { ...range, reverse: false }))
            for (const [key, value] of page) {
              if (!pattern.matches(keyBytesOf(key)) || !meets(value, where as Where)) continue;
              if (hits.length === limit) return { hits, hasMore: true, children: node.children };
              hits.push([keyBytesOf(key), value]);
            }
        return { hits, hasMore: false, children: node.children };
      } finally {
        view.release();
      }
    });
  }
}

function meets(bytes: Uint8Array, where: Where = []): boolean {
  const document = where.length > 0 ? decodeValue(bytes) : undefined;
  return where.every(([field, wanted]) => {
    const found = valueAt(document, field.split('.'));
    return found !== undefined && equalValues(encodeValue(found), wanted);
  });
}
