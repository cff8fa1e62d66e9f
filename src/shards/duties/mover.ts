// Carries out the change under way. Each step is a committed write that holds only if the shard stands
// as it was read, so any member can take over from any other, and a step that comes late does nothing.

import { overlapOf, pagesOf, prefixRange } from '../../base/range.ts';
import type { FeedId } from '../../consensus/ids.ts';
import { deferredIn } from '../../machine/execute.ts';
import { refusalIn } from '../../machine/features/range-locks/range-locks.ts';
import { holdsIn } from '../../machine/features/range-locks/rows.ts';
import type { LockStep } from '../../machine/features/range-locks/steps.ts';
import { lockStepsOf } from '../../machine/features/range-locks/steps.ts';
import type { Outcome } from '../../machine/outcome.ts';
import { describeReason } from '../../machine/reasons.ts';
import type { ShardContext } from '../context.ts';
import type { Port, ShardView } from '../hosting/port.ts';
import {
  decodeStanding,
  type Standing,
  standingKey,
  swapping,
  type Write,
} from '../hosting/steps.ts';
import type { Crossing } from '../keyspace/crossing.ts';
import { decisionsPrefix } from '../keyspace/crossing.ts';
import {
  type Change,
  closedTo,
  describeShard,
  movingIn,
  rootId,
  type Shard,
  type ShardMap,
  shardOf,
} from '../map/map.ts';
import { abandoned, finished } from '../map/planning.ts';
import { nodesOf, placesIn } from '../map/tree.ts';
import type { Patience } from '../patience.ts';
import type { Reach } from '../reach.ts';
import { nextLoad } from './loads.ts';
import { Turns } from './turns.ts';

interface Dependencies extends ShardContext {
  readonly reach: Reach;
  readonly crossing: Crossing;
}

const gapMs = 5_000;
const rowsClearedAtOnce = 5_000;

/** A shard's standing, at the replica that is to take the next step. */
interface Footing {
  readonly port: Port;
  readonly view: ShardView;
  readonly bytes: Uint8Array | undefined;
  readonly standing: Standing;
}

export class Mover {
  readonly #engine: Dependencies;
  readonly #turns: Turns;

  constructor(engine: Dependencies) {
    this.#engine = engine;
    this.#turns = new Turns(engine);
  }

  async tend(): Promise<void> {
    const engine = this.#engine;
    this.#turns.begin();
    for (let hasMore = true; hasMore; ) {
      const { map } = engine.atlas;
      if (map.change === undefined) return;
      const handOver = new HandOver(engine, map, map.change);
      const { from, to } = handOver;
      const sides = from.lost && to.lost ? [shardOf(map, rootId) as Shard] : [to, from];
      if (!this.#turns.isDue(`${map.change.epoch} ${map.change.isBegun}`, sides, gapMs)) return;
      hasMore = await engine.during(undefined, (patience) => handOver.step(patience));
    }
  }
}

class HandOver {
  readonly from: Shard;
  readonly to: Shard;
  readonly #engine: Dependencies;
  readonly #map: ShardMap;
  readonly #change: Change;

  constructor(engine: Dependencies, map: ShardMap, change: Change) {
    this.#engine = engine;
    this.#map = map;
    this.#change = change;
    this.from = shardOf(map, change.from) as Shard;
    this.to = shardOf(map, change.to) as Shard;
  }

  /** True if the next can follow at once. */
  async step(patience: Patience): Promise<boolean> {
    const { from, to } = this;
    if (from === to) return this.#tellRoot(finished);
    if (to.lost && (from.lost || !this.#change.isBegun))
      return this.#giveUp(`${describeShard(to)} was given up.`);
    if (!this.#change.isBegun) return this.#beginIfReady(patience);
    if (from.lost) return this.#salvage(patience);
    return this.#at(from, patience, (source) => this.#stepAtSource(source, patience));
  }

  /** Nothing is sealed until every voter of a new shard has its vote, so that the keys arrive on all of their disks. */
  async #beginIfReady(patience: Patience): Promise<boolean> {
    const { reach, root } = this.#engine;
    if (this.to.id === this.#change.epoch) {
      if (this.to.space === undefined) return false;
      const { voting } = await reach.attempt(this.to.id, patience, (port) =>
        port.describe(patience),
      );
      const isIn = ({ id, name }: Shard['voters'][number]): boolean =>
        voting.includes(name) || root.replica.departureOf(id as FeedId) !== undefined;
      if (!this.to.voters.every(isIn)) return false;
    }
    // Nor while either side lacks a quorum.
    for (const { id, lost } of [this.from, this.to])
      if (!lost)
        (
          await reach.attempt(id, patience, (port) => port.open({ view: 'fresh' }, patience))
        ).release();
    return this.#tellRoot((map) => ({ ...map, change: { ...this.#change, isBegun: true } }));
  }

  async #stepAtSource(source: Footing, patience: Patience): Promise<boolean> {
    const { epoch, entries } = this.#change;
    const { standing, view } = source;
    const moving = movingIn(this.#map, this.#change);
    const closed = closedTo(entries, this.from.id);
    const keep = (reason: string): Promise<unknown> =>
      this.#take(
        source,
        { step: 'kept', reason },
        [{ gate: 'set', closed: closedTo(this.#map.entries, this.from.id), frozen: [] }],
        [],
        patience,
      );

    if (standing.epoch > epoch) return false;
    if (this.to.lost && (standing.epoch < epoch || standing.step === 'sealed'))
      await keep(`${describeShard(this.to)} was given up.`);
    else if (standing.epoch < epoch) {
      const refusal = await this.#take(
        source,
        { step: 'sealed' },
        // Mutant copies-open-keys: value []
        [{ gate: 'set', closed, frozen: moving }],
        [],
        patience,
      );
      // If it was for another's step that this one failed, so does the next.
      if (refusal !== undefined) await keep(`${refusal}.`);
    } else if (standing.step === 'kept') return this.#giveUp(standing.reason ?? '');
    else if (standing.step === 'sealed') {
      // The transactions that held keys before the seal may still write them.
      // Mutant copies-locked-keys: test false
      if ((await holdsIn(view)).some(({ name, ranges }) => name && overlapOf(ranges, moving)))
        await patience.pause();
      else if (await this.#load(view, patience))
        await this.#take(
          source,
          { step: 'left', nodes: this.#nodesOf(this.from) },
          [{ gate: 'set', closed, frozen: [] }],
          [],
          patience,
        );
    } else if (standing.step === 'left') await this.#clear(source, patience);
    else return this.#tellRoot(finished);
    return true;
  }

  /** One page. True once the new owner has opened, and that is final. */
  async #load(source: ShardView | undefined, patience: Patience): Promise<boolean> {
    const { epoch, entries } = this.#change;
    const isOpen = ({ standing }: Footing): boolean =>
      standing.epoch > epoch || (standing.epoch === epoch && standing.step === 'opened');
    return this.#at(this.to, patience, async (target) => {
      if (isOpen(target)) return true;
      const { pages = 0, next = '' } = target.standing.epoch === epoch ? target.standing : {};
      const load = source
        ? await nextLoad(source, movingIn(this.#map, this.#change), next)
        : { writes: [], ids: [], next: undefined };
      // Mutant ids-left-behind: value []
      const gates: LockStep[] = [{ gate: 'settle', rows: load.ids }];
      if (load.next !== undefined) {
        await this.#take(
          target,
          { step: 'loading', pages: pages + 1, next: load.next },
          gates,
          load.writes,
          patience,
        );
        return false;
      }
      gates.push({ gate: 'set', closed: closedTo(entries, this.to.id), frozen: [] });
      const opened = { step: 'opened', nodes: this.#nodesOf(this.to) } as const;
      return (await this.#take(target, opened, gates, load.writes, patience)) === undefined;
    });
  }

  async #clear(source: Footing, patience: Patience): Promise<void> {
    const writes: Write[] = [];
    let bytes = 0;
    for (const range of movingIn(this.#map, this.#change))
      for await (const page of pagesOf(
        source.view,
        { ...range, reverse: false },
        rowsClearedAtOnce - writes.length,
      )) {
        for (const [key] of page) {
          bytes += key.length;
          if (bytes < 2 << 20) writes.push([key, null]);
        }
      }
    const { pages = 0, nodes } = source.standing;
    const step = writes.length > 0 ? 'left' : 'cleared';
    await this.#take(
      source,
      { step, pages: pages + 1, nodes },
      [{ gate: 'pass' }],
      writes,
      patience,
    );
  }

  /** After `recover`: what one voter of the lost shard has, undecided writes and all. */
  async #salvage(patience: Patience): Promise<boolean> {
    const { reach, crossing } = this.#engine;
    const { donor } = this.from.lost ?? {};
    const port = donor === undefined ? undefined : reach.portAt(this.from, donor);
    if (donor !== undefined && port === undefined) return false;
    const view = await port?.open({ view: 'local' }, patience);
    try {
      for await (const page of view
        ? pagesOf(view, { ...prefixRange(decisionsPrefix), reverse: false })
        : [])
        for (const [key, row] of page)
          await crossing.finish(key.slice(decisionsPrefix.length), row, patience);
      if (!(await this.#load(view, patience))) return true;
      if (view && this.#change.entries.every(({ shard }) => shard !== this.from.id))
        await this.#passOnParked(view);
      return this.#tellRoot(finished);
    } finally {
      view?.release();
    }
  }

  async #passOnParked(view: ShardView): Promise<void> {
    const engine = this.#engine;
    engine.atlas.advance();
    for await (const { id, transaction } of deferredIn(view))
      if (lockStepsOf(transaction).length === 0)
        await engine.during(undefined, (patience) =>
          engine.reach.insist(patience, () =>
            engine.crossing.run({ ...transaction, id }, { mustBeDecided: true }, patience),
          ),
        );
  }

  #nodesOf({ id }: Shard): Standing['nodes'] {
    return nodesOf(placesIn(this.#change.entries, this.#map.shards, this.#engine.self), id);
  }

  #at<T>({ id }: Shard, patience: Patience, work: (footing: Footing) => Promise<T>): Promise<T> {
    return this.#engine.reach.attempt(id, patience, async (port) => {
      const view = await port.open({ view: 'committed' }, patience);
      try {
        const bytes = await view.get(standingKey);
        return await work({ port, view, bytes, standing: decodeStanding(bytes) });
      } finally {
        view.release();
      }
    });
  }

  /** Gives the reason, if the step did not hold. */
  async #take(
    { port, bytes }: Footing,
    fields: Omit<Standing, 'epoch' | 'peer'>,
    gates: readonly LockStep[],
    writes: readonly Write[],
    patience: Patience,
  ): Promise<string | undefined> {
    const { epoch, from, to } = this.#change;
    const peer = fields.step === 'loading' || fields.step === 'opened' ? from : to;
    const [outcome] = await port.decide(
      [swapping(standingKey, bytes, { ...fields, epoch, peer }, gates, writes)],
      patience,
    );
    const refusal = refusalIn(outcome as Outcome);
    return refusal && describeReason(refusal);
  }

  #giveUp(reason: string): Promise<boolean> {
    return this.#tellRoot((map) => abandoned(map, reason));
  }

  async #tellRoot(change: (map: ShardMap) => ShardMap): Promise<boolean> {
    const { epoch, isBegun } = this.#change;
    await this.#engine.proposeMap((map) =>
      map.change?.epoch === epoch && map.change.isBegun === isBegun ? change(map) : undefined,
    );
    return false;
  }
}
