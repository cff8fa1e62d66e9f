// The calls that read and write keys. Wrapping them is the one way for a service to intercept a call.
import { present } from '../base/assert.ts';
import { type KeyRange, type Row, type RowSource, rangeOfKey } from '../base/range.ts';
import type { StateKey } from '../machine/keys.ts';
import type { Transaction } from '../machine/transaction.ts';
import type { Observer } from '../replica/port.ts';
import type { TrackedWrite } from '../replica/tracked-write.ts';
import type { SessionState } from './bounds/session-token.ts';

/** `local` is the tentative view as it is, whatever the bounds say. */
export type ViewName = 'tentative' | 'local' | 'committed' | 'fresh';

/** The key, or the keys, that a reader is going to read. */
export type Scope = StateKey | KeyRange;

/** A snapshot of one view, which the caller must release. Rows that are tentative are marked as overlaid. */
export interface Moment extends RowSource {
  /** If set, wait for it before reading. */
  readonly ready: Promise<unknown> | undefined;
  /** Set if the snapshot was lost after all, as when another tab takes over. */
  readonly hasMoved?: boolean;
  /** Set if it is made of several shards, each as of a moment of its own. */
  readonly isPieced?: boolean;
  find(key: StateKey): Row | undefined | Promise<Row | undefined>;
  release(): void;
}

/** Whoever watches a range of keys for changes. */
export interface Follower extends Required<Pick<Observer, 'onChanges' | 'onOverflow' | 'onEnd'>> {
  /** The follower is told of every change within this range, and perhaps of others. */
  readonly range: KeyRange;
}

export interface Calls {
  /** The signal ends the wait for a quorum, or for a bound. Without a scope, every bound counts. */
  moment(view: ViewName, signal?: AbortSignal, scope?: Scope): Moment;
  submit(transaction: Transaction, signal?: AbortSignal): Promise<TrackedWrite>;
  find(id: string): Promise<TrackedWrite | undefined>;
  /** Returns a function that stops the events. */
  follow(follower: Follower): () => void;
}

/** What a session has read and written so far. The services keep it up to date. */
export interface SessionProgress {
  state: SessionState;
  /** The part of the session's token that is about other shards than the root. */
  otherShards: string;
}

/** On whose behalf calls are made. */
export interface Caller {
  /** How long a call may wait for other members. It takes the place of the bounds' own limits. */
  readonly timeoutMs?: number;
  readonly session?: SessionProgress;
}

export const rangeOfScope = (scope: Scope): KeyRange =>
  typeof scope === 'string' ? rangeOfKey(scope) : scope;

/** Stands in for a moment that has yet to be taken. */
export function laterMoment(choosing: Promise<Moment>): Moment {
  let chosen: Moment | undefined;
  const held = (): Moment => present(chosen, 'a moment is read once it is ready');
  const ready = choosing.then((moment) => {
    chosen = moment;
    return moment.ready;
  });
  // The caller may never read it, and so never see the error.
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
