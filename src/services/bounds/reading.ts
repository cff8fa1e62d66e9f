// Decides when a replica may answer a read that is under a bound.

import type { FeedId, Position } from '../../consensus/ids.ts';
import { type Bound, boundsIn, holdsAt, isOneCopy } from '../../machine/features/bounds/bound.ts';
import type { PendingBlock } from '../../replica/backlog.ts';
import type { ReadContext, ReplicaState } from '../../replica/port.ts';
import { type Need, otherWriters, Unmet, voters } from './needs.ts';
import type { ReportTime } from './report-table.ts';
import type { BackgroundCheck, Deadline, Waiters } from './waiters.ts';
import { writesUnder } from './weights.ts';

/** Reports are not asked for more often than this. Under a staleness bound of less than twice this, each read asks for its own. */
const minHeartbeatMs = 50;

export class Reading implements BackgroundCheck {
  readonly #waiters: Waiters;
  /** When each bound was first seen here. */
  readonly #noticed = new WeakMap<Bound, ReportTime>();
  readonly #counts = new WeakMap<PendingBlock, Map<string, number>>();

  constructor(waiters: Waiters) {
    this.#waiters = waiters;
  }

  /** The writers that have yet to be heard keeping to the bound. Until then, nothing is known of what they hold back. */
  awaited(bound: Bound, state: ReplicaState): FeedId[] {
    const { reportTable } = this.#waiters;
    const needsWriters = bound.numerical !== undefined || isOneCopy(bound);
    if (!needsWriters || !holdsAt(bound, state.self) || reportTable.inForce.has(bound.id))
      return [];
    // Whoever is admitted later is admitted by one of these, and so knows the bound from the start.
    const awaited = otherWriters(state, bound).filter(
      (feed) => !reportTable.keepsTo(feed, bound.id),
    );
    if (awaited.length === 0) {
      reportTable.inForce.add(bound.id);
      reportTable.isUnsaved = true;
    }
    return awaited;
  }

  /** Whether this replica holds enough, as to numerical error and staleness, for a read that began at `start`. */
  lack(bounds: readonly Bound[], start: ReportTime, state: ReplicaState): Unmet | undefined {
    const { reportTable } = this.#waiters;
    const lacking = bounds.map((bound) => {
      const { stalenessMs } = bound;
      const isTimed = stalenessMs !== undefined && !isOneCopy(bound);
      const stale = isTimed
        ? otherWriters(state, bound).filter(
            (feed) => !reportTable.hasHeard(feed, start, stalenessMs),
          )
        : [];
      return [...this.awaited(bound, state), ...stale];
    });
    const bound = bounds[lacking.findIndex((feeds) => feeds.length > 0)];
    return (
      bound &&
      new Unmet(
        bound,
        lacking.flat().map((feed) => ({ feed, since: start })),
      )
    );
  }

  /** The tentative writes held here that fall under the bound. It stops counting above `enough`. */
  tentativeUnder(bound: Bound, { backlog }: ReplicaState, enough: number): number {
    let sum = 0;
    for (const feed of backlog.writesByFeed.keys()) {
      for (const block of backlog.blocksOf(feed)) {
        sum += this.#countIn(block, bound);
        if (sum > enough) return sum;
      }
    }
    return sum;
  }

  /** Calls `take` at a moment when the view that it names is within all of the bounds. */
  async read<T>(
    bounds: readonly Bound[],
    deadline: Deadline,
    take: (view: 'tentative' | 'committed') => T,
  ): Promise<T> {
    const waiters = this.#waiters;
    const start = waiters.reportTable.now();
    const oneCopy = bounds.find(isOneCopy);
    /** Once these have run, the committed view has all that the tentative one had, and no order error. */
    let frontier: Position[] | undefined;
    if (oneCopy) {
      frontier = await waiters.untilWritten((step) => {
        step.state.throwIfHalted();
        return this.lack(bounds, start, step.state) ?? [step.writeBarrier()];
      }, deadline);
    }
    return waiters.until(({ state }) => {
      const lack = frontier ? undefined : this.lack(bounds, start, state);
      if (lack) return lack;
      const exceeded =
        oneCopy ??
        bounds.find(
          (bound) =>
            bound.order !== undefined &&
            this.tentativeUnder(bound, state, bound.order) > bound.order,
        );
      // Mutant order-error-ignored: test true
      if (exceeded === undefined) return take('tentative');
      frontier ??= state.headsBeyond([]);
      const hasRun = frontier.every(({ feed, seq }) => state.feeds.get(feed).applied >= seq);
      return hasRun ? take('committed') : new Unmet(exceeded, voters(state));
    }, deadline);
  }

  /** An eager bound starts on what reads will need when half of it is used up. */
  review({ state }: ReadContext): Need[] {
    const { reportTable } = this.#waiters;
    return boundsIn(state.catalog).flatMap((bound) => {
      if (!holdsAt(bound, state.self)) return [];
      const { eager, order, stalenessMs = 0 } = bound;
      const since = this.#noticed.get(bound) ?? reportTable.now();
      this.#noticed.set(bound, since);
      const needs: Need[] = this.awaited(bound, state).map((feed) => ({
        feed,
        since,
        canWait: !eager,
      }));
      if (eager && order !== undefined && this.tentativeUnder(bound, state, order / 2) > order / 2)
        needs.push(...voters(state));
      if (!eager || stalenessMs < 2 * minHeartbeatMs) return needs;
      for (const feed of otherWriters(state, bound)) {
        const leftMs = stalenessMs / 2 - (reportTable.ageOf(feed) ?? stalenessMs);
        if (leftMs <= 0) needs.push({ feed, since: reportTable.now() });
        else this.#waiters.reviewIn(leftMs + 1);
      }
      return needs;
    });
  }

  #countIn(block: PendingBlock, bound: Bound): number {
    const counts = this.#counts.get(block) ?? new Map<string, number>();
    this.#counts.set(block, counts);
    const count =
      counts.get(bound.id) ??
      block.writes.filter(
        (write) => write.kind === 'transaction' && writesUnder(write.transaction, bound),
      ).length;
    counts.set(bound.id, count);
    return count;
  }
}
