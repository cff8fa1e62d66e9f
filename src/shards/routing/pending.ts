import type { ByteString } from '../../base/bytes.ts';
import type { CancelTimer } from '../../base/environment.ts';
import { LimitError, UnreachableError } from '../../base/errors.ts';
import { abortError, type Deferred, deferred, onAbort } from '../../base/waiting.ts';
import type { Context } from './context.ts';
import type { Answer, Lookup, Mode } from './messages.ts';
import type { NodePlacement } from './nodes.ts';

export interface Found {
  readonly place: NodePlacement;
  /** Times that the lookup was sent on, in the attempt that was answered. */
  readonly hops: number;
}

interface Pending {
  readonly key: ByteString;
  readonly mode: Mode;
  readonly result: Deferred<Found>;
  /** The first hops of earlier attempts. */
  readonly tried: string[];
  attempt: number;
  cancelTimer?: CancelTimer;
}

/** Starts an attempt, and adds its first hop to `tried`. False if there is nowhere to send it. */
type Start = (lookup: Lookup, tried: string[]) => boolean;

/** The lookups that started here, with their retries. */
export class PendingLookups {
  readonly #context: Context;
  readonly #start: Start;
  readonly #pending = new Map<string, Pending>();

  constructor(context: Context, start: Start) {
    this.#context = context;
    this.#start = start;
  }

  async run(key: ByteString, mode: Mode, signal: AbortSignal | undefined): Promise<Found> {
    const { settings, chance } = this.#context;
    if (this.#pending.size >= settings.maxPendingLookups)
      throw new LimitError(`${settings.maxPendingLookups} lookups are already waiting.`);
    const id = chance.newId();
    const pending: Pending = { key, mode, result: deferred(), tried: [], attempt: -1 };
    this.#pending.set(id, pending);
    const stopListening = onAbort(signal, (fired) =>
      this.#end(id)?.reject(abortError(fired, 'looking for a shard')),
    );
    try {
      this.retry(id, pending.attempt);
      return await pending.result.promise;
    } finally {
      stopListening();
      this.#end(id);
    }
  }

  /** A late answer to an earlier attempt is as good as any. */
  answer({ id, place, hops }: Answer): void {
    if (this.#pending.get(id)?.key.startsWith(place.prefix))
      this.#end(id)?.resolve({ place, hops });
  }

  retry(id: string, failedAttempt: number): void {
    const { self, settings, environment } = this.#context;
    const pending = this.#pending.get(id);
    if (pending?.attempt !== failedAttempt) return;
    pending.cancelTimer?.();
    const attempt = ++pending.attempt;
    if (attempt >= settings.maxAttempts) {
      this.#end(id)?.reject(new UnreachableError('No server answered for the shard of that key.'));
      return;
    }
    const onSilence = (): void => this.retry(id, attempt);
    pending.cancelTimer = environment.after(settings.attemptTimeoutMs, onSilence, 'background');
    const lookup: Lookup = {
      type: 'lookup',
      id,
      attempt,
      origin: self,
      key: pending.key,
      // A stale shortcut may be what fails. But so may the root, which shortcuts go round.
      mode: attempt % 3 === 2 ? 'tree' : pending.mode,
      visits: [],
      nearest: Number.MAX_SAFE_INTEGER,
      path: [],
      reports: [],
    };
    if (!this.#start(lookup, pending.tried))
      this.#end(id)?.reject(new UnreachableError('No server that knows the shards is in reach.'));
  }

  failAll(error: Error): void {
    for (const id of [...this.#pending.keys()]) this.#end(id)?.reject(error);
  }

  #end(id: string): Deferred<Found> | undefined {
    const pending = this.#pending.get(id);
    this.#pending.delete(id);
    pending?.cancelTimer?.();
    return pending?.result;
  }
}
