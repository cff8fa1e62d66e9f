import { type KeyRange, merged, type Row, rangeOfKey, type Scan } from '../../base/range.ts';
import { allData, type StateKey } from '../../machine/keys.ts';
import type { Caller, Moment, ViewName } from '../../services/calls.ts';
import type { Locality } from '../duties/locality.ts';
import type { ShardView } from '../hosting/port.ts';
import type { Piece } from '../map/atlas.ts';
import { rootId, type ShardId } from '../map/map.ts';
import { without } from '../map/ranges.ts';
import type { Patience } from '../patience.ts';
import type { Reach } from '../reach.ts';
import type { Crossing } from './crossing.ts';
import type { OwnWrites } from './own-writes.ts';
import { Pinned } from './pinned.ts';
import type { TrailDependencies } from './trail.ts';
import { Trail } from './trail.ts';

export interface SpreadMomentDependencies extends TrailDependencies {
  readonly reach: Reach;
  readonly crossing: Crossing;
  readonly ownWrites: OwnWrites;
  readonly locality: Locality;
  readonly keyspace: { watchesStartingIn(range: KeyRange): Promise<unknown>[] };
}

/** What only the root has: its schema and indexes, and the reserved keys. */
const rootOnly: KeyRange[] = without([{ gte: '', lt: '\xff' }], [allData]);

/**
 * One view of the whole key space. Each shard is held still from when it answers, which is at the start
 * if it is in reach. A fresh view is one moment of them all.
 */
export class SpreadMoment implements Moment {
  readonly ready: Promise<unknown>;
  readonly #engine: SpreadMomentDependencies;
  readonly #caller: Caller;
  readonly #trail: Trail | undefined;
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
    this.#trail = Trail.of(engine, caller);
    this.#view = view;
    this.#signal = signal;
    this.#extent = extent;
    this.ready = this.#during((patience) => this.#prepare(patience));
    // A snapshot may never be read.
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

  #during<T>(work: (patience: Patience) => Promise<T>): Promise<T> {
    return this.#engine.during(this.#caller.timeoutMs, work, this.#signal);
  }

  async #prepare(patience: Patience): Promise<void> {
    const { atlas, reach, hosts, keyspace } = this.#engine;
    const extent = this.#extent ?? allData;
    for (const started of keyspace.watchesStartingIn(extent)) await patience.wait(started);
    await this.#trail?.awaitMap([extent], patience);
    if (extent.gte >= extent.lt) return;
    if (this.#view === 'fresh')
      return reach.insist(patience, () => this.#pinFresh(extent, patience));
    // A transaction's function says what it reads only as it goes.
    if (this.#view === 'local' && this.#extent === undefined) return;
    const pieces = atlas.split(extent);
    this.#engine.locality.count(pieces);
    if (pieces.length === 1)
      return reach.insist(patience, () => this.#pinStart({ ...extent, reverse: false }, patience));
    // One try each, as a list may end before it gets to a shard that is out of reach.
    const firsts = pieces.filter(
      ({ shard }, at) => pieces.findIndex((one) => one.shard === shard) === at,
    );
    await Promise.allSettled(
      firsts.map(({ range }) => this.#pinStart({ ...range, reverse: false }, patience)),
    );
    for (const piece of pieces)
      if ((this.#trail || hosts.joined(piece.shard)) && !this.#pinned.at(piece.range.gte))
        await reach.insist(patience, () =>
          this.#pinStart({ ...piece.range, reverse: false }, patience),
        );
  }

  #pin(scan: Scan): Promise<void> {
    const pin = (): Promise<void> =>
      this.#during((patience) =>
        this.#engine.reach.insist(patience, () => this.#pinStart(scan, patience)),
      );
    const pinning = this.#pinning.then(pin, pin);
    this.#pinning = pinning;
    return pinning;
  }

  async #pinStart(scan: Scan, patience: Patience): Promise<void> {
    if (this.#pinned.startOf(scan)) return;
    const { atlas, ownWrites } = this.#engine;
    const piece = atlas.split(scan).at(scan.reverse ? -1 : 0) as Piece;
    const isCommitted = this.#view === 'committed';
    if (this.#trail && !isCommitted) await ownWrites.awaitOwners([piece], patience);
    const shard = isCommitted || this.#trail ? piece.shard : ownWrites.shardFor(piece);
    const awaitsOwn = this.#view === 'tentative' || (this.#view === 'local' && !this.#extent);
    const wanted = atlas.split(this.#extent ?? allData).filter((one) => one.shard === shard);
    const ranges = this.#extent ? [piece, ...wanted].map(({ range }) => range) : [piece.range];
    for (const one of this.#trail ? [piece, ...wanted] : [])
      await this.#trail?.catchUp(one, patience);
    const view = await this.#open(shard, piece.range, awaitsOwn ? ranges : undefined, patience);
    const gone = without(view.gates.closed, view.gates.frozen);
    const owned = without(
      [piece, ...wanted].map(({ range }) => range),
      gone,
    );
    this.#pinned.add(shard, view, merged(shard === rootId ? [...owned, ...rootOnly] : owned));
  }

  /** One shard alone needs no holds, unless a transaction across shards has some of the keys. */
  async #pinFresh(extent: KeyRange, patience: Patience): Promise<void> {
    const { atlas, crossing } = this.#engine;
    const pieces = atlas.split(extent);
    const { shard } = pieces[0] as Piece;
    this.#engine.locality.count(pieces);
    if (pieces.every((piece) => piece.shard === shard)) {
      for (const piece of pieces) await this.#trail?.catchUp(piece, patience);
      const view = await this.#open(shard, extent, undefined, patience);
      if (!view.isHeld)
        return this.#pinned.add(shard, view, shard === rootId ? [extent, ...rootOnly] : [extent]);
      view.release();
    }
    this.#pinned = await crossing.snapshot(extent, this.#trail, patience);
    if (this.#isReleased) this.#pinned.release();
  }

  /** `awaited` are the keys to which it must show this member's earlier writes. */
  async #open(
    shard: ShardId,
    scope: KeyRange,
    awaited: readonly KeyRange[] | undefined,
    patience: Patience,
  ): Promise<ShardView> {
    const { gte, lt } = scope;
    const isWithin = this.#extent && this.#extent.gte <= gte && lt <= this.#extent.lt;
    const request = {
      view: isWithin || this.#view !== 'fresh' ? this.#view : ('committed' as const),
      scope: { gte, lt },
      extent: this.#extent,
      awaitsOwn: awaited !== undefined,
      token: this.#trail?.tokenFor(shard),
    };
    const { reach, ownWrites } = this.#engine;
    const view = await reach.attempt(shard, patience, async (port) => {
      const lane = { shard, member: port.member };
      if (awaited && ownWrites.mayLieOutside(lane))
        await ownWrites.awaitOthers(awaited, lane, patience);
      return port.open(request, patience);
    });
    this.#trail?.note(shard, view.token);
    return view;
  }
}
