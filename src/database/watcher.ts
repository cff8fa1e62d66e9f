import { ClosedError, WatchOverflowError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { Queue } from '../base/queue.ts';
import { inRange } from '../base/range.ts';
import { type Deferred, deferred, onAbort } from '../base/waiting.ts';
import { type Key, userKey } from '../machine/keys.ts';
import { decodeValue } from '../machine/value.ts';
import type { KeyChange } from '../replica/changes.ts';
import type { Backend } from './backend.ts';
import type { Listing } from './listing.ts';
import type { Change, Watch } from './types.ts';

const sizeOf = (change: KeyChange): number => change.key.length + (change.value?.length ?? 0);

/** Holds changes for a loop that takes them at its own pace. Not a generator, which would start late. */
export class Watcher<V, K extends Key> implements Watch<V, K> {
  readonly #keyEncoding: 'text' | 'bytes';
  readonly #cleanUps: (() => void)[] = [];
  #changes = new Queue<KeyChange>();
  /** A slot, and how many changes must have been yielded for it to be complete. */
  readonly #slotEnds = new Queue<{ slot: number; changes: number }>();
  #yielded = 0;
  #slot: number;
  #bytes = 0;
  #arrival: Deferred<void> | undefined;
  #hasEnded = false;
  #failure: Error | undefined;

  constructor(
    backend: Backend,
    source: 'tentative' | 'committed',
    { scan, keyEncoding, signal }: Listing,
  ) {
    this.#keyEncoding = keyEncoding;
    this.#slot = backend.appliedSlot;
    const isWanted = ({ key, status }: KeyChange): boolean =>
      inRange(key, scan) && (source === 'tentative' || status === 'committed');
    this.#cleanUps.push(
      backend.follow({
        range: scan,
        onChanges: (changes, slot) => this.#take(changes.filter(isWanted), slot),
        onOverflow: (error) => this.#end(error),
        onEnd: (error) => this.#end(error instanceof ClosedError ? undefined : error),
      }),
    );
    this.#cleanUps.push(onAbort(signal, () => void this.return()));
  }

  get slot(): number {
    return this.#slot;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<Change<V, K>, undefined>> {
    while (this.#changes.length === 0 && !this.#hasEnded) {
      this.#arrival ??= deferred();
      await this.#arrival.promise;
    }
    const change = this.#changes.shift();
    if (change === undefined) {
      if (this.#failure !== undefined) throw this.#failure;
      return { done: true, value: undefined };
    }
    this.#bytes -= sizeOf(change);
    this.#yielded++;
    this.#advanceSlot();
    const key = userKey(change.key, this.#keyEncoding) as K;
    return {
      done: false,
      value: { ...change, key, value: change.value && (decodeValue(change.value) as V) },
    };
  }

  async return(): Promise<IteratorResult<Change<V, K>, undefined>> {
    this.#changes = new Queue();
    this.#end(undefined);
    return { done: true, value: undefined };
  }

  #advanceSlot(): void {
    while ((this.#slotEnds.at(0)?.changes ?? Number.POSITIVE_INFINITY) <= this.#yielded)
      this.#slot = this.#slotEnds.shift()?.slot ?? this.#slot;
  }

  #take(changes: readonly KeyChange[], slot: number): void {
    // Checked first, so that no single step can overflow a watcher that keeps up.
    if (
      changes.length > 0 &&
      (this.#changes.length >= limits.maxWatchChanges || this.#bytes >= limits.maxWatchBytes)
    ) {
      this.#end(
        new WatchOverflowError(
          'The watcher fell too far behind. Start a new watch, then list the keys again.',
        ),
      );
      return;
    }
    for (const change of changes) {
      this.#changes.push(change);
      this.#bytes += sizeOf(change);
    }
    const last = changes.length === 0 ? this.#slotEnds.at(-1) : undefined;
    if (last) last.slot = slot;
    else this.#slotEnds.push({ slot, changes: this.#yielded + this.#changes.length });
    this.#advanceSlot();
    this.#wake();
  }

  #end(failure: Error | undefined): void {
    this.#hasEnded = true;
    this.#failure = failure;
    for (const cleanUp of this.#cleanUps.splice(0)) cleanUp();
    this.#wake();
  }

  #wake(): void {
    this.#arrival?.resolve();
    this.#arrival = undefined;
  }
}
