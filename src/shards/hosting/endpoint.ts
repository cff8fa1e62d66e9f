// One replica of one shard, as its users see it. It may be in this process, or on another member.
import { type KeyRange, overlapOf } from '../../base/range.ts';
import type { ClosedRanges } from '../../machine/features/range-locks/steps.ts';
import type { Outcome } from '../../machine/outcome.ts';
import type { Transaction } from '../../machine/transaction.ts';
import type { KeyChange } from '../../replica/changes.ts';
import type { TrackedWrite } from '../../replica/tracked-write.ts';
import type { Moment, ViewName } from '../../services/calls.ts';
import type { Deadline } from '../deadline.ts';
import { without } from '../map/ranges.ts';
import type { Standing } from './steps.ts';

export interface ViewRequest {
  readonly view: ViewName;
  /** The keys that will be read first. If the shard does not own them, `open` throws `Moved`. */
  readonly scope?: KeyRange;
  /** All that may be read, if that is known. */
  readonly extent?: KeyRange;
  /** Waits for the member's own writes in the scope that are parked. */
  readonly awaitsOwn?: boolean;
  /** The session's token for this shard. */
  readonly token?: string;
  /** The name of a range lock. `open` throws `GivenUp` unless the view still has that lock. */
  readonly hold?: string;
}

export interface ShardView extends Omit<Moment, 'ready'> {
  readonly closedRanges: ClosedRanges;
  readonly token: string | undefined;
  /** For a fresh view: whether a cross-shard transaction has locked some of the scope. */
  readonly isHeld: boolean;
}

export interface Submitted {
  readonly tracked: TrackedWrite;
  readonly token: string | undefined;
}

/** Changes in order, or a step of a hand-over between them. */
export type News = { readonly changes: readonly KeyChange[] } | { readonly standing: Standing };

export interface Listener {
  onNews(news: News): void;
  onEnd(error: Error): void;
}

export interface Description {
  readonly slot: number;
  readonly pending: number;
  readonly parked: number;
  readonly holds: readonly string[];
  /** The names of the members whose votes count. */
  readonly voting: readonly string[];
  readonly standing: Standing;
}

export interface ShardEndpoint {
  readonly member: string;
  open(request: ViewRequest, deadline: Deadline): Promise<ShardView>;
  /** A user's write. With `isRepeat`, it may have been recorded elsewhere, so it is not refused here. */
  submit(
    transaction: Transaction,
    options: { token?: string; isRepeat?: boolean },
    deadline: Deadline,
  ): Promise<Submitted>;
  /** Records the transactions in order, without first checking their conditions. */
  record(transactions: readonly Transaction[], deadline: Deadline): Promise<void>;
  /** Like `record`, and then waits for their outcomes at this replica. */
  decide(transactions: readonly Transaction[], deadline: Deadline): Promise<Outcome[]>;
  find(id: string, deadline: Deadline): Promise<TrackedWrite | undefined>;
  /** Waits until the session's writes are final, or have been passed on and are final there. */
  flush(token: string, deadline: Deadline): Promise<void>;
  /** The listener first gets the shard's current standing. Returns a function that stops the watch. */
  watch(range: KeyRange, listener: Listener, deadline: Deadline): Promise<() => void>;
  describe(deadline: Deadline): Promise<Description>;
}

/** The replica does not own these keys: they have left it, are leaving, or have yet to reach it. */
export class Moved extends Error {
  readonly range: KeyRange;
  readonly isFrozen: boolean;
  /** The epoch of the refusing shard's standing. */
  readonly epoch: number;

  constructor({ range, isFrozen, epoch }: Pick<Moved, 'range' | 'isFrozen' | 'epoch'>) {
    super('The keys have moved.');
    this.range = range;
    this.isFrozen = isFrozen;
    this.epoch = epoch;
  }
}

/** Another member took this transaction's coordinator for dead, and released its lock. */
export class GivenUp extends Error {}

const goneByClosedRanges = new WeakMap<ClosedRanges, KeyRange[]>();

/** The first range among these keys that has left the shard, and so cannot be read here. */
export function goneIn(
  closedRanges: ClosedRanges,
  ranges: readonly KeyRange[],
): KeyRange | undefined {
  const gone =
    goneByClosedRanges.get(closedRanges) ?? without(closedRanges.closed, closedRanges.frozen);
  goneByClosedRanges.set(closedRanges, gone);
  return overlapOf(ranges, gone);
}
