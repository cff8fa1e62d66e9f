// Numerical error. Each writer may keep only its allowance of writes from each reader, so that all
// that a reader lacks adds up to no more than the bound.

import type { ByteString } from '../../base/bytes.ts';
import { pagesOf, prefixRange } from '../../base/range.ts';
import type { Block } from '../../consensus/block.ts';
import type { FeedId, WritePosition } from '../../consensus/ids.ts';
import {
  type Bound,
  boundsIn,
  decodeShares,
  isOneCopy,
  partsPerWriter,
  type Shares,
  sharesKey,
} from '../../machine/features/bounds/bound.ts';
import { hasGuards } from '../../machine/features/guards.ts';
import { decodeValue, encodeValue } from '../../machine/value.ts';
import { decodeContents } from '../../replica/contents.ts';
import { allUnseen, lostTrackKey, seqOfKey, unseenKey } from '../../replica/layout.ts';
import type { ReadContext, ReplicaState, WriteContext } from '../../replica/port.ts';
import { seenBy } from '../../sync/reports.ts';
import { everyone, type Need } from './needs.ts';
import { Rebalancer } from './rebalancer.ts';
import type { ReportTime } from './report-table.ts';
import { Tally } from './tally.ts';
import type { BackgroundCheck, Waiters } from './waiters.ts';
import { fits, unbounded, type Weight, weightless, weightOf, writesUnder } from './weights.ts';

/** Writes that cancel out use no allowance, but they do use memory. */
const maxUnseenWrites = 1_000;

export function isNumerical(bound: Bound): boolean {
  return bound.numerical !== undefined && !isOneCopy(bound);
}

export async function sharesOf({ id }: Bound, step: ReadContext): Promise<Shares> {
  return decodeShares(await step.readTentative(sharesKey(id)));
}

/** How things stand between this replica, as a writer, and one reader. */
export interface Account {
  readonly reader: FeedId;
  /** The last of this replica's blocks that the reader is known to have seen. */
  readonly seen: number;
  readonly usage: Weight;
  readonly allowance: Weight;
}

export class Allowances implements BackgroundCheck {
  readonly #waiters: Waiters;
  readonly #rebalancer: Rebalancer;
  readonly #own = new Map<string, Tally>();
  /** The other writers' tallies, which the `share` method needs. They only narrow the allowance, so they are not stored. */
  readonly #others = new Map<string, Map<FeedId, Tally>>();
  #arrived: Block[] = [];
  #spentRows: ByteString[] = [];
  /** A repair loses the tallies, so the writes up to this block may weigh anything. */
  #lostThrough = 0;
  #lastWrite: ReportTime;
  #state: ReplicaState | undefined;

  constructor(waiters: Waiters) {
    this.#waiters = waiters;
    this.#rebalancer = new Rebalancer(waiters, (bound, step) => this.accounts(bound, step));
    this.#lastWrite = waiters.reportTable.now();
    waiters.replica.observe({
      onBlocks: (blocks) => {
        if (this.#others.size > 0) this.#arrived = this.#arrived.concat(blocks);
      },
    });
  }

  async accounts(bound: Bound, step: ReadContext): Promise<Account[]> {
    const { state } = step;
    if (state !== this.#state) await this.#load(step);
    const { id, writers, subscription, numerical = 0 } = bound;
    const parts = subscription && ((await sharesOf(bound, step)).get(state.self) ?? 0);
    return this.#readersOf(bound, state).map((reader) => {
      const report = this.#waiters.reportTable.latest.get(reader);
      const seen = seenBy(report, id, state.self);
      const usage =
        seen < this.#lostThrough ? unbounded : (this.#own.get(id)?.usageBeyond(seen) ?? weightless);
      const allowed = (side: keyof Weight): number => {
        // A reader that is one of the writers sees its own writes.
        if (parts === undefined)
          return writers.includes(state.self)
            ? numerical / (writers.length - Number(writers.includes(reader)))
            : 0;
        let left = numerical;
        for (const [feed, tally] of this.#others.get(id) ?? [])
          left -= tally.usageBeyond(seenBy(report, id, feed))[side];
        return (Math.max(0, left) * parts) / (writers.length * partsPerWriter);
      };
      return { reader, seen, usage, allowance: { up: allowed('up'), down: allowed('down') } };
    });
  }

  /** Call in the step that records the write. */
  charge(bound: Bound, position: WritePosition, weight: Weight, step: WriteContext): void {
    const row = unseenKey(position) + bound.id;
    step.setRow(row, encodeValue([weight.up, weight.down]));
    for (const spent of this.#spentRows.splice(0)) step.setRow(spent, null);
    tallyIn(this.#own, bound.id).add({ ...weight, seq: position.seq, row });
    this.#lastWrite = this.#waiters.reportTable.now();
    this.#rebalancer.noteWrite(bound, weight);
  }

  /** What it takes for a reader to see all that this replica has written under the bound. */
  async needOf(bound: Bound, reader: FeedId, step: ReadContext): Promise<Need> {
    if (bound.subscription === undefined) return { feed: reader, since: this.#lastWrite };
    const through = Math.max(this.#lostThrough, this.#own.get(bound.id)?.lastSeq ?? 0);
    return { feed: reader, want: await this.#rebalancer.wantFor(bound, through, step) };
  }

  /** An eager bound has readers brought up to date before the allowance runs out. */
  async review(step: ReadContext): Promise<Need[]> {
    const bounds = boundsIn(step.state.catalog).filter(isNumerical);
    this.#countOthers(bounds, step.state);
    const needs: Need[] = [];
    for (const bound of bounds) {
      const accounts = await this.accounts(bound, step);
      const tally = this.#own.get(bound.id);
      this.#spentRows = this.#spentRows.concat(
        tally?.dropThrough(Math.min(...accounts.map(({ seen }) => seen))) ?? [],
      );
      for (const { reader, seen, usage, allowance } of accounts) {
        if (seen >= Math.max(this.#lostThrough, tally?.lastSeq ?? 0)) continue;
        const isPressing =
          (tally?.length ?? 0) > maxUnseenWrites || !fits(usage, allowance, bound.eager ? 0.5 : 1);
        if (isPressing || (bound.eager && bound.subscription === undefined))
          needs.push({ ...(await this.needOf(bound, reader, step)), canWait: !isPressing });
      }
    }
    for (const [id, tally] of this.#own) {
      if (bounds.some((bound) => bound.id === id)) continue;
      this.#spentRows = this.#spentRows.concat(tally.dropThrough(Number.POSITIVE_INFINITY));
      this.#own.delete(id);
    }
    this.#rebalancer.review(bounds);
    return needs;
  }

  #readersOf({ at, subscription }: Bound, state: ReplicaState): FeedId[] {
    // A subscription shows this replica's own writes only when it is asked to, so this replica counts as a reader.
    return everyone(state).filter(
      (feed) => (at?.includes(feed) ?? true) && (feed !== state.self || subscription),
    );
  }

  async #load({ state, rows }: ReadContext): Promise<void> {
    const { self } = state;
    const isFirst = this.#state === undefined;
    this.#state = state;
    // While a flush is in doubt, its writes go on counting.
    if (!isFirst && this.#waiters.replica.stall === undefined)
      for (const tally of this.#own.values()) tally.dropBeyond(state.feeds.get(self).seq);
    if (!isFirst) return;
    const lost = await rows.get(lostTrackKey);
    this.#lostThrough = lost ? (decodeValue(lost) as number) : 0;
    const own = prefixRange(unseenKey({ feed: self, seq: 0, index: 0 }).slice(0, -12));
    for await (const page of pagesOf(rows, { ...allUnseen, reverse: false })) {
      for (const [row, bytes] of page) {
        const [up, down] = decodeValue(bytes) as [number, number];
        if (row < own.gte || row >= own.lt) this.#spentRows.push(row);
        else
          tallyIn(this.#own, row.slice(-16)).add({
            up,
            down,
            seq: seqOfKey(row.slice(0, -22)),
            row,
          });
      }
    }
  }

  #countOthers(bounds: readonly Bound[], { self, catalog }: ReplicaState): void {
    const shared = bounds.filter(({ subscription }) => subscription?.method === 'share');
    for (const id of this.#others.keys())
      if (!shared.some((bound) => bound.id === id)) this.#others.delete(id);
    const writes = this.#arrived
      .splice(0)
      .flatMap((block) => (block.feed === self ? [] : decodeContents(block).writes));
    for (const bound of shared) {
      const tallies = this.#others.get(bound.id) ?? new Map<FeedId, Tally>();
      this.#others.set(bound.id, tallies);
      for (const write of writes) {
        if (write.kind !== 'transaction' || !writesUnder(write.transaction, bound)) continue;
        tallyIn(tallies, write.feed).add({
          ...weightOf(write.transaction, bound, hasGuards(catalog)),
          seq: write.seq,
        });
      }
      const report = this.#waiters.reportTable.latest.get(bound.at?.[0] as FeedId);
      for (const [feed, tally] of tallies) tally.dropThrough(seenBy(report, bound.id, feed));
    }
  }
}

function tallyIn<K>(tallies: Map<K, Tally>, key: K): Tally {
  const tally = tallies.get(key) ?? new Tally();
  tallies.set(key, tally);
  return tally;
}
