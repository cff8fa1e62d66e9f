import { ClosedError } from '../../base/errors.ts';
import { inRange, prefixRange } from '../../base/range.ts';
import { deferred, onAbort } from '../../base/waiting.ts';
import { toJson } from '../../machine/tagged-json.ts';
import type { Value } from '../../machine/value.ts';
import { type Backend, during } from '../backend.ts';
import { type Plan, runQuery } from './query.ts';
import type { LiveState, Page } from './types.ts';

type Listener<Document> = (state: LiveState<Document>) => void;

/**
 * A query that runs again when its collection changes, for as long as anyone is subscribed. Changes
 * that come while it runs share the next run, so a slow query falls no further behind.
 */
export class LiveQuery<Document> {
  readonly #backend: Backend;
  readonly #view: 'tentative' | 'committed';
  readonly #plan: Plan<Document>;
  readonly #listeners = new Set<Listener<Document>>();
  #state: LiveState<Document> = {};
  #shown: string | undefined;
  #cleanUps: (() => void)[] = [];
  #isStale = false;
  #isRunning = false;

  /** @internal */
  constructor(backend: Backend, view: 'tentative' | 'committed', plan: Plan<Document>) {
    this.#backend = backend;
    this.#view = view;
    this.#plan = plan;
  }

  /** The same object until the result changes. */
  get current(): LiveState<Document> {
    return this.#state;
  }

  /** The listener gets the first result, and each that differs from the one before. Returns a function that unsubscribes. */
  subscribe(listener: Listener<Document>): () => void {
    const own: Listener<Document> = (state) => listener(state);
    this.#listeners.add(own);
    const known = this.#state;
    if (known.page ?? known.error)
      queueMicrotask(() => this.#listeners.has(own) && this.#state === known && own(known));
    if (this.#listeners.size === 1 && !known.error) this.#start();
    return () => {
      if (!this.#listeners.delete(own) || this.#listeners.size > 0) return;
      this.#stop();
      // Nothing keeps it up now, so the next subscriber must not get it.
      this.#shown = undefined;
      if (!this.#state.error) this.#state = {};
    };
  }

  /** Yields the latest result, skipping those that the loop was too slow for. Ends with the signal, or the replica. */
  async *[Symbol.asyncIterator](): AsyncGenerator<Page<Document>, void> {
    let news = deferred();
    const unsubscribe = this.subscribe(() => news.resolve());
    try {
      for (;;) {
        await news.promise;
        news = deferred();
        const { page, error } = this.#state;
        if (error instanceof ClosedError) return;
        if (error) throw error;
        if (page) yield page;
      }
    } finally {
      unsubscribe();
    }
  }

  #start(): void {
    const range = prefixRange(this.#plan.prefix);
    try {
      const stopFollowing = this.#backend.follow({
        range,
        onChanges: (changes) => changes.some(({ key }) => inRange(key, range)) && this.#refresh(),
        onOverflow: () => this.#refresh(),
        onEnd: (error) => this.#fail(error),
      });
      this.#cleanUps.push(stopFollowing);
      const end = (): void =>
        this.#fail(new ClosedError('The live query was ended by its signal.'));
      this.#cleanUps.push(onAbort(this.#plan.signal, end));
      this.#refresh();
    } catch (error) {
      this.#fail(error);
    }
  }

  #stop(): void {
    for (const cleanUp of this.#cleanUps.splice(0)) cleanUp();
  }

  #refresh(): void {
    this.#isStale = true;
    if (this.#isRunning) return;
    this.#isRunning = true;
    this.#run().catch((error: unknown) => this.#fail(error));
  }

  async #run(): Promise<void> {
    const backend = this.#backend;
    while (this.#isStale && this.#listeners.size > 0 && !this.#state.error) {
      this.#isStale = false;
      const page = await during(
        backend,
        backend.moment(this.#view === 'tentative' ? 'local' : this.#view),
        (rows) => runQuery(this.#plan, rows),
      );
      const text = JSON.stringify(toJson(page as unknown as Value));
      if (this.#listeners.size === 0) break;
      if (text !== this.#shown && !this.#state.error) this.#show({ page });
      this.#shown = text;
    }
    this.#isRunning = false;
  }

  #fail(error: unknown): void {
    this.#stop();
    if (!this.#state.error) this.#show({ ...this.#state, error: error as Error });
  }

  /** Calls the listeners from outside the replica's loop, so that what a listener throws stays its own. */
  #show(state: LiveState<Document>): void {
    this.#state = state;
    for (const listener of this.#listeners)
      queueMicrotask(() => this.#listeners.has(listener) && listener(state));
  }
}
