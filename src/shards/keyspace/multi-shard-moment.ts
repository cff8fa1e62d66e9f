import { type KeyRange, merged, type Row, rangeOfKey, type Scan } from '../../base/range.ts';
import { allData, type StateKey } from '../../machine/keys.ts';
import type { Caller, Moment, ViewName } from '../../services/calls.ts';
import type { Locality } from '../background/locality.ts';
import type { Deadline } from '../deadline.ts';
import type { Dispatcher } from '../dispatcher.ts';
import type { ShardView } from '../hosting/endpoint.ts';
import { rootId, type ShardId } from '../map/map.ts';
import type { Piece } from '../map/map-cache.ts';
import { without } from '../map/ranges.ts';
import type { CrossShard } from './cross-shard.ts';
import type { OwnWrites } from './own-writes.ts';
import { Pinned } from './pinned.ts';
import type { TrailDependencies } from './shard-progress.ts';
import { ShardProgress } from './shard-progress.ts';

export interface SpreadMomentDependencies extends TrailDependencies {
  readonly dispatcher: Dispatcher;
  readonly crossShard: CrossShard;
  readonly ownWrites: OwnWrites;
  readonly locality: Locality;
  readonly keyspace: { watchesStartingIn(range: KeyRange): Promise<unknown>[] };
}

/** What only the root has: its schema and indexes, and the reserved keys. */
const rootOnly: KeyRange[] = without([{ gte: '', lt: '\xff' }], [allData]);

/**
 * One view of the whole key space. Each shard's part is a snapshot from when that shard first answered, so
 * the parts may be of different moments. A fresh view is of one moment in all shards.
 */
export class MultiShardMoment implements Moment {
  readonly ready: Promise<unknown>;
  readonly #engine: SpreadMomentDependencies;
  readonly #caller: Caller;
  readonly #progress: ShardProgress | undefined;
  readonly #view: ViewName;
  readonly #signal: AbortSignal | undefined;
  readonly #extent: KeyRange | undefined;
  #pinned = new Pinned();
  /** Reads that run side by side must not each open a view of the same shard. */
  #pinning: Promise<unknown> = Promise.resolve();
  #isReleased = false;

  constructor(
    engine: SpreadMomentDependencies,
    caller: Caller,
    view: ViewName,
    signal?: AbortSignal,
    extent?: KeyRange,
  ) {
    this.#engine = engine;
    this.#caller = caller;
    this.#progress = ShardProgress.of(engine, caller);
    this.#view = view;
    this.#signal = signal;
    this.#extent = extent;
    this.ready = this.#during((deadline) => this.#prepare(deadline));
    // A snapshot may never be read, and its failure must not then be an unhandled rejection.
    this.ready.catch(() => {});
  }

  get isPieced(): boolean {
    return this.#pinned.viewCount > 1;
  }

  async get(key: StateKey): Promise<Uint8Array | undefined> {
    return (await this.find(key))?.[1];
  }

  find(key: StateKey): Row | undefined | Promise<Row | undefined> {
    const pin = this.#pinned.at(key);
    if (pin) return pin.view.find(key);
    return this.#pin({ ...rangeOfKey(key), reverse: false }).then(() => this.find(key));
  }

  page(scan: Scan, limit: number): Promise<Row[]> {
    return this.#pinned.page(scan, limit, (rest) => this.#pin(rest));
  }

  release(): void {
    this.#isReleased = true;
    this.#pinned.release();
  }

  #during<T>(work: (deadline: Deadline) => Promise<T>): Promise<T> {
    return this.#engine.during(this.#caller.timeoutMs, work, this.#signal);
  }

  async #prepare(deadline: Deadline): Promise<void> {
    const { mapCache, dispatcher, hosts, keyspace } = this.#engine;
    const extent = this.#extent ?? allData;
    for (const started of keyspace.watchesStartingIn(extent)) await deadline.wait(started);
    await this.#progress?.awaitMap([extent], deadline);
    if (extent.gte >= extent.lt) return;
    if (this.#view === 'fresh')
      return dispatcher.retrying(deadline, () => this.#pinFresh(extent, deadline));
    // A transaction's function says what it reads only as it goes.
    if (this.#view === 'local' && this.#extent === undefined) return;
    const pieces = mapCache.split(extent);
    this.#engine.locality.count(pieces);
    if (pieces.length === 1)
      return dispatcher.retrying(deadline, () =>
        this.#pinStart({ ...extent, reverse: false }, deadline),
      );
    // Each shard gets one attempt now, since a list may end before it needs one that is unreachable.
    const firsts = pieces.filter(
      ({ shard }, at) => pieces.findIndex((one) => one.shard === shard) === at,
    );
    await Promise.allSettled(
      firsts.map(({ range }) => this.#pinStart({ ...range, reverse: false }, deadline)),
    );
    for (const piece of pieces)
      if ((this.#progress || hosts.joined(piece.shard)) && !this.#pinned.at(piece.range.gte))
        await dispatcher.retrying(deadline, () =>
          this.#pinStart({ ...piece.range, reverse: false }, deadline),
        );
  }

  #pin(scan: Scan): Promise<void> {
    const pin = (): Promise<void> =>
      this.#during((deadline) =>
        this.#engine.dispatcher.retrying(deadline, () => this.#pinStart(scan, deadline)),
      );
    const pinning = this.#pinning.then(pin, pin);
    this.#pinning = pinning;
    return pinning;
  }

  async #pinStart(scan: Scan, deadline: Deadline): Promise<void> {
    if (this.#pinned.startOf(scan)) return;
    const { mapCache, ownWrites } = this.#engine;
    const piece = mapCache.split(scan).at(scan.reverse ? -1 : 0) as Piece;
    const isCommitted = this.#view === 'committed';
    if (this.#progress && !isCommitted) await ownWrites.awaitOwners([piece], deadline);
    const shard = isCommitted || this.#progress ? piece.shard : ownWrites.shardFor(piece);
    const awaitsOwn = this.#view === 'tentative' || (this.#view === 'local' && !this.#extent);
    const wanted = mapCache.split(this.#extent ?? allData).filter((one) => one.shard === shard);
    const ranges = this.#extent ? [piece, ...wanted].map(({ range }) => range) : [piece.range];
    for (const one of this.#progress ? [piece, ...wanted] : [])
      await this.#progress?.catchUp(one, deadline);
    const view = await this.#open(shard, piece.range, awaitsOwn ? ranges : undefined, deadline);
    const gone = without(view.closedRanges.closed, view.closedRanges.frozen);
    const owned = without(
      [piece, ...wanted].map(({ range }) => range),
      gone,
    );
    this.#pinned.add(shard, view, merged(shard === rootId ? [...owned, ...rootOnly] : owned));
  }

  /** A fresh read within one shard takes no locks, unless a cross-shard transaction has locked some of its keys. */
  async #pinFresh(extent: KeyRange, deadline: Deadline): Promise<void> {
    const { mapCache, crossShard } = this.#engine;
    const pieces = mapCache.split(extent);
    const { shard } = pieces[0] as Piece;
    this.#engine.locality.count(pieces);
    if (pieces.every((piece) => piece.shard === shard)) {
      for (const piece of pieces) await this.#progress?.catchUp(piece, deadline);
      const view = await this.#open(shard, extent, undefined, deadline);
      if (!view.isHeld)
        return this.#pinned.add(shard, view, shard === rootId ? [extent, ...rootOnly] : [extent]);
      view.release();
    }
    this.#pinned = await crossShard.snapshot(extent, this.#progress, deadline);
    if (this.#isReleased) this.#pinned.release();
  }

  /** The view will include this member's earlier writes to the `awaited` keys. */
  async #open(
    shard: ShardId,
    scope: KeyRange,
    awaited: readonly KeyRange[] | undefined,
    deadline: Deadline,
  ): Promise<ShardView> {
    const { gte, lt } = scope;
    const isWithin = this.#extent && this.#extent.gte <= gte && lt <= this.#extent.lt;
    const request = {
      view: isWithin || this.#view !== 'fresh' ? this.#view : ('committed' as const),
      scope: { gte, lt },
      extent: this.#extent,
      awaitsOwn: awaited !== undefined,
      token: this.#progress?.tokenFor(shard),
    };
    const { dispatcher, ownWrites } = this.#engine;
    const view = await dispatcher.attempt(shard, deadline, async (endpoint) => {
      const destination = { shard, member: endpoint.member };
      if (awaited && ownWrites.mayLieOutside(destination))
        await ownWrites.awaitOthers(awaited, destination, deadline);
      return endpoint.open(request, deadline);
    });
    this.#progress?.note(shard, view.token);
    return view;
  }
}
