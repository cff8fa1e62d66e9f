import type { AbstractSnapshot } from 'abstract-level';
import type { Database, RangeOptions } from '../index.ts';
import { toLevelError } from './errors.ts';
import type { LevelView } from './options.ts';
import { LevelSnapshot, type Moment } from './snapshot.ts';
import { Writer } from './writer.ts';

/** What the adapter holds from one `open` to the next `close`. */
export class LevelSession {
  readonly database: Database;
  readonly view: Database['committed'];
  readonly writer: Writer;
  readonly #range: RangeOptions;
  readonly #running = new Set<Promise<unknown>>();

  constructor(database: Database, view: LevelView, waitForCommit: boolean, range: RangeOptions) {
    this.#range = range;
    this.database = database;
    this.view = view === 'committed' ? database.committed : database;
    this.writer = new Writer(database, waitForCommit);
  }

  /** Level expects `close` to let the operations under way finish, but does not track them. */
  async run<T>(operation: Promise<T>): Promise<T> {
    this.#running.add(operation);
    try {
      return await operation;
    } catch (error) {
      throw toLevelError(error);
    } finally {
      this.#running.delete(operation);
    }
  }

  /** The caller's snapshot, or else a new one of `view`, which the caller must close. */
  moment(snapshot: AbstractSnapshot | undefined, view: LevelSession['view'] = this.view): Moment {
    try {
      return snapshot
        ? LevelSnapshot.momentOf(snapshot, this.database)
        : view.snapshot(this.#range);
    } catch (error) {
      throw toLevelError(error);
    }
  }

  /** Runs `use` on one moment, which is fixed before this returns. */
  async at<T>(
    snapshot: AbstractSnapshot | undefined,
    use: (moment: Moment) => Promise<T>,
    view?: LevelSession['view'],
  ): Promise<T> {
    const moment = this.moment(snapshot, view);
    // Level's own hold on a snapshot ends too early in `has` and `hasMany`.
    snapshot?.ref();
    try {
      return await use(moment);
    } finally {
      if (snapshot) snapshot.unref();
      else await moment.close();
    }
  }

  async finish(): Promise<void> {
    this.writer.stopWaiting();
    await Promise.allSettled(this.#running);
  }
}
