// Carries out the hand-over in the map. Each step is a committed write, conditional on the shard's standing
// as it was read. So any member can take over from any other, and a late step does nothing.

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
import type { Deadline } from '../deadline.ts';
import type { Dispatcher } from '../dispatcher.ts';
import type { ShardEndpoint, ShardView } from '../hosting/endpoint.ts';
import {
  decodeStanding,
  type Standing,
  standingKey,
  swapping,
  type Write,
} from '../hosting/steps.ts';
import type { CrossShard } from '../keyspace/cross-shard.ts';
import { decisionsPrefix } from '../keyspace/cross-shard.ts';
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
import { nextCopyBatch } from './copying.ts';
import { Stagger } from './stagger.ts';

interface Dependencies extends ShardContext {
  readonly dispatcher: Dispatcher;
  readonly crossShard: CrossShard;
}

const gapMs = 5_000;
const rowsClearedAtOnce = 5_000;

/** A shard's standing, at the replica that is to take the next step. */
interface ShardPosition {
  readonly endpoint: ShardEndpoint;
  readonly view: ShardView;
  readonly bytes: Uint8Array | undefined;
  readonly standing: Standing;
}

export class Mover {
  readonly #engine: Dependencies;
  readonly #stagger: Stagger;

  constructor(engine: Dependencies) {
    this.#engine = engine;
    this.#stagger = new Stagger(engine);
  }

  async reconcile(): Promise<void> {
    const engine = this.#engine;
    this.#stagger.begin();
    for (let hasMore = true; hasMore; ) {
      const { map } = engine.mapCache;
      if (map.change === undefined) return;
      const handOver = new HandOver(engine, map, map.change);
      const { from, to } = handOver;
      const sides = from.lost && to.lost ? [shardOf(map, rootId) as Shard] : [to, from];
      if (!this.#stagger.isDue(`${map.change.epoch} ${map.change.isBegun}`, sides, gapMs)) return;
      hasMore = await engine.during(undefined, (deadline) => handOver.step(deadline));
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

  /** Takes one step. True if the next step can follow at once. */
  async step(deadline: Deadline): Promise<boolean> {
    const { from, to } = this;
    if (from === to) return this.#tellRoot(finished);
    if (to.lost && (from.lost || !this.#change.isBegun))
      return this.#giveUp(`${describeShard(to)} was given up.`);
    if (!this.#change.isBegun) return this.#beginIfReady(deadline);
    if (from.lost) return this.#salvage(deadline);
    return this.#at(from, deadline, (source) => this.#stepAtSource(source, deadline));
  }

  /** Nothing is sealed until every voter of a new shard has its vote, so that the keys arrive on all of their disks. */
  async #beginIfReady(deadline: Deadline): Promise<boolean> {
    const { dispatcher, root } = this.#engine;
    if (this.to.id === this.#change.epoch) {
      if (this.to.space === undefined) return false;
      const { voting } = await dispatcher.attempt(this.to.id, deadline, (endpoint) =>
        endpoint.describe(deadline),
      );
      const isIn = ({ id, name }: Shard['voters'][number]): boolean =>
        voting.includes(name) || root.replica.departureOf(id as FeedId) !== undefined;
      if (!this.to.voters.every(isIn)) return false;
    }
    // Nothing is sealed while either shard lacks a quorum.
    for (const { id, lost } of [this.from, this.to])
      if (!lost) await dispatcher.confirmQuorum(id, deadline);
    return this.#tellRoot((map) => ({ ...map, change: { ...this.#change, isBegun: true } }));
  }

  async #stepAtSource(source: ShardPosition, deadline: Deadline): Promise<boolean> {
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
        deadline,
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
        deadline,
      );
      // If the seal failed because another member took this step first, `keep` fails too, and does no harm.
      if (refusal !== undefined) await keep(`${refusal}.`);
    } else if (standing.step === 'kept') return this.#giveUp(standing.reason ?? '');
    else if (standing.step === 'sealed') {
      // Transactions that locked keys before the seal may still write them, so the copying waits for those.
      // Mutant copies-locked-keys: test false
      if ((await holdsIn(view)).some(({ name, ranges }) => name && overlapOf(ranges, moving)))
        await deadline.pause();
      else if (await this.#copyBatch(view, deadline))
        await this.#take(
          source,
          { step: 'left', nodes: this.#nodesOf(this.from) },
          [{ gate: 'set', closed, frozen: [] }],
          [],
          deadline,
        );
    } else if (standing.step === 'left') await this.#clear(source, deadline);
    else return this.#tellRoot(finished);
    return true;
  }

  /** Copies one batch. True once the new owner has committed that it is open. */
  async #copyBatch(source: ShardView | undefined, deadline: Deadline): Promise<boolean> {
    const { epoch, entries } = this.#change;
    const isOpen = ({ standing }: ShardPosition): boolean =>
      standing.epoch > epoch || (standing.epoch === epoch && standing.step === 'opened');
    return this.#at(this.to, deadline, async (target) => {
      if (isOpen(target)) return true;
      const { pages = 0, next = '' } = target.standing.epoch === epoch ? target.standing : {};
      const batch = source
        ? await nextCopyBatch(source, movingIn(this.#map, this.#change), next)
        : { writes: [], ids: [], next: undefined };
      // Mutant ids-left-behind: value []
      const lockSteps: LockStep[] = [{ gate: 'settle', rows: batch.ids }];
      if (batch.next !== undefined) {
        await this.#take(
          target,
          { step: 'loading', pages: pages + 1, next: batch.next },
          lockSteps,
          batch.writes,
          deadline,
        );
        return false;
      }
      lockSteps.push({ gate: 'set', closed: closedTo(entries, this.to.id), frozen: [] });
      const opened = { step: 'opened', nodes: this.#nodesOf(this.to) } as const;
      return (await this.#take(target, opened, lockSteps, batch.writes, deadline)) === undefined;
    });
  }

  async #clear(source: ShardPosition, deadline: Deadline): Promise<void> {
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
      deadline,
    );
  }

  /** After `recover`: copies the keys as one voter of the lost shard has them, with its tentative writes. */
  async #salvage(deadline: Deadline): Promise<boolean> {
    const { dispatcher, crossShard } = this.#engine;
    const { donor } = this.from.lost ?? {};
    const endpoint = donor === undefined ? undefined : dispatcher.endpointAt(this.from, donor);
    if (donor !== undefined && endpoint === undefined) return false;
    const view = await endpoint?.open({ view: 'local' }, deadline);
    try {
      for await (const page of view
        ? pagesOf(view, { ...prefixRange(decisionsPrefix), reverse: false })
        : [])
        for (const [key, row] of page)
          await crossShard.finish(key.slice(decisionsPrefix.length), row, deadline);
      if (!(await this.#copyBatch(view, deadline))) return true;
      if (view && this.#change.entries.every(({ shard }) => shard !== this.from.id))
        await this.#passOnParked(view);
      return this.#tellRoot(finished);
    } finally {
      view?.release();
    }
  }

  async #passOnParked(view: ShardView): Promise<void> {
    const engine = this.#engine;
    engine.mapCache.advance();
    for await (const { id, transaction } of deferredIn(view))
      if (lockStepsOf(transaction).length === 0)
        await engine.during(undefined, (deadline) =>
          engine.dispatcher.retrying(deadline, () =>
            engine.crossShard.run({ ...transaction, id }, { mustBeDecided: true }, deadline),
          ),
        );
  }

  #nodesOf({ id }: Shard): Standing['nodes'] {
    return nodesOf(placesIn(this.#change.entries, this.#map.shards, this.#engine.self), id);
  }

  #at<T>(
    { id }: Shard,
    deadline: Deadline,
    work: (position: ShardPosition) => Promise<T>,
  ): Promise<T> {
    return this.#engine.dispatcher.attempt(id, deadline, async (endpoint) => {
      const view = await endpoint.open({ view: 'committed' }, deadline);
      try {
        const bytes = await view.get(standingKey);
        return await work({ endpoint, view, bytes, standing: decodeStanding(bytes) });
      } finally {
        view.release();
      }
    });
  }

  /** Commits a step of the hand-over. Returns the reason if the step was refused. */
  async #take(
    { endpoint, bytes }: ShardPosition,
    fields: Omit<Standing, 'epoch' | 'peer'>,
    lockSteps: readonly LockStep[],
    writes: readonly Write[],
    deadline: Deadline,
  ): Promise<string | undefined> {
    const { epoch, from, to } = this.#change;
    const peer = fields.step === 'loading' || fields.step === 'opened' ? from : to;
    const [outcome] = await endpoint.decide(
      [swapping(standingKey, bytes, { ...fields, epoch, peer }, lockSteps, writes)],
      deadline,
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
