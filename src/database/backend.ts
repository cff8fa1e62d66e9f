// All that reading and writing keys needs of a replica. It may run here, or in another tab.
import { present } from '../base/assert.ts';
import type { Environment } from '../base/environment.ts';
import type { KeyRange, Row, RowSource } from '../base/range.ts';
import type { StateKey } from '../machine/keys.ts';
import type { Transaction } from '../machine/transaction.ts';
import type { Observer } from '../replica/port.ts';
import type { TrackedWrite } from '../replica/receipts.ts';
import type { EscrowInfo } from './coordination/types.ts';

/** `local` is the tentative view as it is, whatever the bounds say. */
export type ViewName = 'tentative' | 'local' | 'committed' | 'fresh';

/** The key, or the keys, that a reader is going to read. */
export type Scope = StateKey | KeyRange;

/** One view, held still until it is released. Rows that are tentative are marked as overlaid. */
export interface Moment extends RowSource {
  /** If set, wait for it before reading. */
  readonly ready: Promise<unknown> | undefined;
  /** Set if it could not be held still after all, as when another tab takes over. */
  readonly hasMoved?: boolean;
  /** Set if it is made of several shards, each as of a moment of its own. */
  readonly isPieced?: boolean;
  find(key: StateKey): Row | undefined | Promise<Row | undefined>;
  release(): void;
}

export interface Follower extends Required<Pick<Observer, 'onChanges' | 'onOverflow' | 'onEnd'>> {
  /** It is told at least of the changes within this. */
  readonly range: KeyRange;
}

export interface Holdings {
  readonly self: string;
  readonly members: readonly { readonly id: string; readonly name: string }[];
  readonly escrow: readonly EscrowInfo[];
}

export interface Backend {
  /** The last slot known here to have run to its end. */
  readonly appliedSlot: number;
  readonly environment: Pick<Environment, 'nowMs' | 'steadyMs'>;
  /** False only if the space is known to have none. */
  readonly hasBounds: boolean;
  /** The signal ends the wait for a quorum, or for a bound. Without a scope, every bound counts. */
  moment(view: ViewName, signal?: AbortSignal, scope?: Scope): Moment;
  /** Who has what in escrow, and the members' ids by name. */
  holdings(withEscrow: boolean): Promise<Holdings>;
  submit(transaction: Transaction, signal?: AbortSignal): Promise<TrackedWrite>;
  find(id: string): Promise<TrackedWrite | undefined>;
  /** Returns the way to stop. */
  follow(follower: Follower): () => void;
  throwIfClosed(): void;
}

/** A moment that is chosen later. */
export function laterMoment(choosing: Promise<Moment>): Moment {
  let chosen: Moment | undefined;
  const held = (): Moment => present(chosen, 'a moment is read once it is ready');
  const ready = choosing.then((moment) => {
    chosen = moment;
    return moment.ready;
  });
  // A snapshot may never be read.
  ready.catch(() => {});
  return {
    ready,
    get isPieced() {
      return chosen?.isPieced;
    },
    get: (key) => held().get(key),
    find: (key) => held().find(key),
    page: (scan, limit) => held().page(scan, limit),
    release: () =>
      chosen
        ? chosen.release()
        : void choosing.then(
            (moment) => moment.release(),
            () => {},
          ),
  };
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
