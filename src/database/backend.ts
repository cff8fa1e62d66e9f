// All that reading and writing keys needs of a replica. It may run here, or in another tab.
import type { KeyRange, Row, RowSource } from '../base/range.ts';
import type { Observer } from '../replica/publisher.ts';
import type { Fate } from '../replica/receipts.ts';
import type { StateKey } from '../state/keys.ts';
import type { Transaction } from '../state/transaction.ts';

export type ViewName = 'tentative' | 'committed' | 'fresh';

/** One view, held still until it is released. Rows that are tentative are marked as overlaid. */
export interface Moment extends RowSource {
  /** If set, wait for it before reading. */
  readonly ready: Promise<unknown> | undefined;
  /** Set if it could not be held still after all, as when another tab takes over. */
  readonly hasMoved?: boolean;
  find(key: StateKey): Row | undefined | Promise<Row | undefined>;
  release(): void;
}

export interface Follower extends Required<Pick<Observer, 'onChanges' | 'onOverflow' | 'onEnd'>> {
  /** It is told at least of the changes within this. */
  readonly range: KeyRange;
}

export interface Backend {
  /** The last slot known here to have run to its end. */
  readonly appliedSlot: number;
  /** The signal ends a fresh view's wait for a quorum. */
  moment(view: ViewName, signal?: AbortSignal): Moment;
  submit(transaction: Transaction, signal?: AbortSignal): Promise<Fate>;
  find(id: string): Promise<Fate | undefined>;
  /** Returns the way to stop. */
  follow(follower: Follower): () => void;
  throwIfClosed(): void;
}

/** Runs `read` on a moment, and releases it. */
export async function during<T>(
  backend: Pick<Backend, 'throwIfClosed'>,
  moment: Moment,
  read: (moment: Moment) => Promise<T>,
): Promise<T> {
  try {
    await moment.ready;
    return await read(moment);
  } catch (error) {
    backend.throwIfClosed();
    throw error;
  } finally {
    moment.release();
  }
}
