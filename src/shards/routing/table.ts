import type { ByteString } from '../../base/bytes.ts';
import { setRecent } from '../../base/recent.ts';
import type { Context } from './context.ts';
import { type Digest, digestOf } from './digest.ts';
import type { Hosted } from './hosted.ts';
import type { Pointer, Report } from './messages.ts';
import type { NodePlacement } from './nodes.ts';

/** All that one server knows of the tree and of other servers. */
export class Table {
  readonly #context: Context;
  readonly #hosted = new Map<ByteString, Hosted>();
  #pinned = new Map<ByteString, Pointer>();
  readonly #cached = new Map<ByteString, Pointer>();
  readonly #peers = new Map<string, Report>();
  #digest: Digest | undefined;

  constructor(context: Context) {
    this.#context = context;
  }

  get hosted(): ReadonlyMap<ByteString, Hosted> {
    return this.#hosted;
  }

  /** The root, the hosted nodes and their neighbours, which are never evicted. */
  get pinned(): ReadonlyMap<ByteString, Pointer> {
    return this.#pinned;
  }

  get cached(): ReadonlyMap<ByteString, Pointer> {
    return this.#cached;
  }

  get peers(): ReadonlyMap<string, Report> {
    return this.#peers;
  }

  get digest(): Digest {
    this.#digest ??= digestOf([...this.#hosted.keys()]);
    return this.#digest;
  }

  pointerTo(prefix: ByteString): Pointer | undefined {
    return this.#pinned.get(prefix) ?? this.#cached.get(prefix);
  }

  /** Changes what is hosted. A node of which a newer place is known may be left out. */
  rehost(removed: readonly Hosted[], added: readonly Hosted[] = []): void {
    for (const { prefix } of removed) this.#hosted.delete(prefix);
    for (const hosted of added) {
      const known = this.pointerTo(hosted.prefix);
      if (known === undefined || this.#survives(hosted, known.place))
        this.#hosted.set(hosted.prefix, hosted);
    }
    this.#digest = undefined;
    this.#repin();
  }

  /** Also counts as a use of the cache's entry. */
  learn(heard: Pointer): void {
    const { prefix } = heard.place;
    const pinned = this.#pinned.get(prefix);
    const { cacheSize } = this.#context.settings;
    if (pinned === undefined && (prefix !== '' || cacheSize === 0)) {
      const merged = this.#merge(this.#cached.get(prefix), heard);
      setRecent(this.#cached, prefix, merged, cacheSize);
      return;
    }
    this.#pinned.set(prefix, this.#merge(pinned, heard));
    const hosted = this.#hosted.get(prefix);
    if (hosted && !this.#survives(hosted, heard.place)) this.rehost([hosted]);
  }

  notePeer(report: Report): void {
    if (report.server === this.#context.self) return;
    setRecent(this.#peers, report.server, report, this.#context.settings.maxPeers);
  }

  /** The server has said that it does not host the node. */
  noteAbsence(server: string, prefix: ByteString): void {
    const peer = this.#peers.get(server);
    if (peer) this.#peers.set(server, { server, load: peer.load });
    const hosted = this.#hosted.get(prefix);
    if (hosted) hosted.takers = hosted.takers.filter((taker) => taker.server !== server);
    const known = this.pointerTo(prefix);
    if (known === undefined) return;
    const home = this.#pinned.has(prefix) ? this.#pinned : this.#cached;
    home.set(prefix, { ...known, replicas: known.replicas.filter((other) => other !== server) });
    // Without the root, a doubtful entry may be the only way into the tree.
    if (known.place.owners.includes(server) && this.#pinned.has('')) this.#cached.delete(prefix);
  }

  /** A newer place ends a replica, and ends ownership unless it names this server too. */
  #survives(hosted: Hosted, heard: NodePlacement): boolean {
    if (heard.version <= hosted.node.place.version) return true;
    if (!hosted.isOwned || !heard.owners.includes(this.#context.self)) return false;
    hosted.node = { ...hosted.node, place: heard };
    return true;
  }

  #repin(): void {
    const before = this.#pinned;
    this.#pinned = new Map();
    const pin = (place: NodePlacement, parent?: NodePlacement): void => {
      const known = this.pointerTo(place.prefix) ?? before.get(place.prefix);
      const fresh = { place, replicas: [], ...(parent && { parentLength: parent.prefix.length }) };
      this.#pinned.set(place.prefix, this.#merge(known, fresh));
      this.#cached.delete(place.prefix);
    };
    for (const { node } of this.#hosted.values()) {
      pin(node.place, node.parent);
      if (node.parent) pin(node.parent);
      for (const child of node.children) pin(child, node.place);
    }
    for (const [prefix, pointer] of before) if (!this.#pinned.has(prefix)) this.learn(pointer);
  }

  /** The newer version wins. Within one, the newest replica stays and the rest are drawn by lot. */
  #merge(known: Pointer | undefined, heard: Pointer): Pointer {
    const { settings, chance } = this.#context;
    if (known && known.place.version > heard.place.version) return known;
    const isSameVersion = known?.place.version === heard.place.version;
    const parentLength = heard.parentLength ?? known?.parentLength;
    const earlier = isSameVersion ? known.replicas : [];
    const isNews = heard.replicas.some((server) => !earlier.includes(server));
    if (isSameVersion && !isNews && parentLength === known.parentLength) return known;
    if (known === undefined && heard.replicas.length <= settings.mapSize) return heard;
    const replicas = [...new Set([...heard.replicas, ...earlier])];
    while (replicas.length > Math.max(1, settings.mapSize))
      replicas.splice(chance.integer(1, replicas.length - 1), 1);
    return { place: heard.place, replicas, ...(parentLength !== undefined && { parentLength }) };
  }
}
