import { toBase64 } from '../../base/bytes.ts';
import { randomBytes } from '../../base/crypto.ts';
import { systemEnvironment } from '../../base/environment.ts';
import { AbortError, WatchOverflowError } from '../../base/errors.ts';
import { abortable, deferred, throwIfAborted } from '../../base/waiting.ts';
import type { Backend, EscrowHoldings } from '../../database/backend.ts';
import type { SentOutcome } from '../../machine/reasons.ts';
import { receiveOutcome } from '../../machine/reasons.ts';
import type { Transaction } from '../../machine/transaction.ts';
import { encodeTransaction } from '../../machine/transaction-codec.ts';
import { TrackedWrite } from '../../replica/tracked-write.ts';
import type { Follower, Moment, Scope, ViewName } from '../../services/calls.ts';
import type { Following, Recorded } from './calls.ts';
import { closedError, type TabClient } from './client.ts';

const randomId = (): string => toBase64(randomBytes(15), 'base64url');

/** The replica as any tab sees it, the one that runs it included. */
export class TabBackend implements Backend {
  appliedSlot = 0;
  readonly environment: Backend['environment'] = systemEnvironment;
  readonly hasBounds = true;
  readonly #tabClient: TabClient;
  readonly #unacknowledged = new Set<Promise<unknown>>();
  #isClosing = false;

  constructor(tabClient: TabClient) {
    this.#tabClient = tabClient;
  }

  moment(view: ViewName, signal?: AbortSignal, scope?: Scope): Moment {
    this.throwIfClosed();
    const tabClient = this.#tabClient;
    const id = randomId();
    const held = new AbortController();
    let hosts = 0;
    // This call keeps the view open in the host. If it fails, the reads fail with it.
    const failure = tabClient.call('hold', [id, view, scope], {
      signal: held.signal,
      onEvent: () => hosts++,
    });
    failure.catch(() => {});
    const read = <T>(reading: Promise<T>): Promise<T> =>
      abortable(Promise.race([reading, failure.then(() => reading)]), signal, 'reading');
    const find: Moment['find'] = (key) =>
      read(tabClient.call('find', [id, key], { signal: held.signal }));
    return {
      ready: undefined,
      get hasMoved() {
        return hosts > 1;
      },
      find,
      get: async (key) => (await find(key))?.[1],
      page: (scan, limit) =>
        read(tabClient.call('page', [id, scan, limit], { signal: held.signal })),
      release: () => held.abort(),
    };
  }

  /** Every write gets an id, so that it applies once if the tab that took it goes before it answers. */
  async submit(given: Transaction, signal?: AbortSignal): Promise<TrackedWrite> {
    this.throwIfClosed();
    throwIfAborted(signal, 'waiting to write');
    const transaction = { ...given, id: given.id ?? randomId() };
    // Encoding refuses a transaction that is too large, before it is copied to another tab.
    encodeTransaction(transaction);
    const recording = this.#track((onEvent) =>
      this.#tabClient.call('submit', [transaction], { onEvent }),
    );
    this.#unacknowledged.add(recording);
    return (await recording.finally(() => this.#unacknowledged.delete(recording))) as TrackedWrite;
  }

  find(id: string): Promise<TrackedWrite | undefined> {
    return this.#track((onEvent) => this.#tabClient.call('receipt', [id], { onEvent }));
  }

  holdings(withEscrow: boolean): Promise<EscrowHoldings> {
    return this.#tabClient.call('holdings', [withEscrow]);
  }

  follow(follower: Follower): () => void {
    this.throwIfClosed();
    const following = new AbortController();
    let hasStarted = false;
    const onEvent = (event: Following): void => {
      this.appliedSlot = event.slot;
      if (event.kind === 'changes') follower.onChanges(event.changes, event.slot);
      else if (hasStarted) follower.onOverflow(gapError());
      hasStarted = true;
    };
    this.#tabClient
      .call('follow', [follower.range], { signal: following.signal, onEvent })
      .catch((error: Error) => error instanceof AbortError || follower.onEnd(error));
    return () => following.abort();
  }

  throwIfClosed(): void {
    if (this.#isClosing) throw closedError();
  }

  /** Finishes the writes that were submitted. */
  async close(): Promise<void> {
    this.#isClosing = true;
    await Promise.allSettled(this.#unacknowledged);
    await this.#tabClient.close();
  }

  /** Resolves at the call's first event, and keeps the tracked write up to date until its end. */
  #track(
    call: (onEvent: (recorded: Recorded) => void) => Promise<SentOutcome | undefined>,
  ): Promise<TrackedWrite | undefined> {
    const found = deferred<TrackedWrite | undefined>();
    let tracked: TrackedWrite | undefined;
    call(({ id, outcome }) => {
      tracked ??= new TrackedWrite(id, outcome && receiveOutcome(outcome));
      found.resolve(tracked);
    }).then(
      (outcome) =>
        tracked && outcome ? tracked.settle(receiveOutcome(outcome)) : found.resolve(undefined),
      (error: Error) => (tracked ? tracked.abandon(error) : found.reject(error)),
    );
    return found.promise;
  }
}

function gapError(): WatchOverflowError {
  return new WatchOverflowError(
    'Some changes were missed: too many came at once, or another tab took over. Start a new watch, then list the keys again.',
  );
}
