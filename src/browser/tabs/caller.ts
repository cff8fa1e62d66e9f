import { ClosedError } from '../../base/errors.ts';
import { abortError, type Deferred, deferred, onAbort } from '../../base/waiting.ts';
import type * as calls from './calls.ts';
import { Candidate, isHidden } from './candidate.ts';
import { type Broadcast, hostLock, type Reply, tabName, unpackError } from './messages.ts';

type Calls = typeof calls;
type CallName = keyof Calls;
type Input<N extends CallName> =
  Parameters<Calls[N]> extends [unknown, ...infer Rest] ? Rest : never;
type Event<N extends CallName> = Parameters<Calls[N]>[0] extends calls.Context<infer E> ? E : never;
type Result<N extends CallName> = Awaited<ReturnType<Calls[N]>>;

interface OpenCall {
  readonly name: CallName;
  readonly input: readonly unknown[];
  readonly answer: Deferred<unknown>;
  readonly onEvent: ((event: never) => void) | undefined;
}

const checkEveryMs = 2_000;
/** Counted in checks, so that this tab's own suspension is not held against the host. */
const maxSilentChecks = 3;

export const closedError = (): ClosedError =>
  new ClosedError('The replica is closed in this tab. Writes that it acknowledged are kept.');

/** A tab's way to the replica, whichever tab runs it. */
export class Caller {
  readonly #tab: string;
  readonly #candidate: Candidate;
  readonly #toHost: BroadcastChannel;
  readonly #fromHost: BroadcastChannel;
  readonly #calls = new Map<number, OpenCall>();
  readonly #checks: ReturnType<typeof setInterval>;
  readonly #releaseLock: () => void;
  #term: string | undefined;
  #lastId = 0;
  #silentChecks = 0;
  #isClosed = false;

  private constructor(name: string, tab: string, releaseLock: () => void) {
    this.#tab = tab;
    this.#releaseLock = releaseLock;
    this.#toHost = new BroadcastChannel(hostLock(name));
    this.#toHost.onmessage = ({ data }: MessageEvent<Broadcast>) =>
      data.kind === 'host' && this.#meet(data.term);
    this.#fromHost = new BroadcastChannel(tabName(name, tab));
    this.#fromHost.onmessage = ({ data }: MessageEvent<Reply>) => this.#hear(data);
    this.#candidate = new Candidate(name);
    this.#checks = setInterval(() => this.#check(), checkEveryMs);
    this.#broadcast({ kind: 'who' });
  }

  static open(name: string): Promise<Caller> {
    const tab = crypto.randomUUID();
    return new Promise((resolve, reject) => {
      const holdOpen = (): Promise<void> =>
        new Promise((release) => resolve(new Caller(name, tab, release)));
      navigator.locks.request(tabName(name, tab), holdOpen).catch(reject);
    });
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  call<N extends CallName>(
    name: N,
    input: Input<N>,
    { signal, onEvent }: { signal?: AbortSignal; onEvent?: (event: Event<N>) => void } = {},
  ): Promise<Result<N>> {
    if (this.#isClosed) return Promise.reject(closedError());
    const id = ++this.#lastId;
    const call = { name, input, onEvent, answer: deferred<unknown>() };
    this.#calls.set(id, call);
    this.#send(id, call);
    const stopListening = onAbort(signal, (fired) => {
      if (!this.#calls.delete(id)) return;
      if (this.#term) this.#broadcast({ kind: 'cancel', tab: this.#tab, term: this.#term, id });
      call.answer.reject(abortError(fired, 'waiting for the replica'));
    });
    return call.answer.promise.finally(stopListening) as Promise<Result<N>>;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearInterval(this.#checks);
    for (const { answer } of this.#calls.values()) answer.reject(closedError());
    this.#calls.clear();
    this.#toHost.close();
    this.#fromHost.close();
    await this.#candidate.close();
    this.#releaseLock();
  }

  #broadcast(message: Broadcast): void {
    this.#toHost.postMessage(message);
  }

  #send(id: number, { name, input }: OpenCall): void {
    if (this.#term)
      this.#broadcast({ kind: 'call', tab: this.#tab, term: this.#term, id, name, input });
  }

  #meet(term: string): void {
    this.#silentChecks = 0;
    if (term === this.#term) return;
    this.#term = term;
    for (const [id, call] of this.#calls) this.#send(id, call);
  }

  #hear(reply: Reply): void {
    const call = reply.term === this.#term ? this.#calls.get(reply.id) : undefined;
    if (call === undefined) return;
    if (reply.kind === 'event') return void call.onEvent?.(reply.value as never);
    this.#calls.delete(reply.id);
    if (reply.kind === 'error') call.answer.reject(unpackError(reply.error));
    else call.answer.resolve(reply.value);
  }

  #check(): void {
    if (isHidden()) return;
    if (++this.#silentChecks > maxSilentChecks) {
      this.#silentChecks = 0;
      this.#candidate.takeOver();
    }
    this.#broadcast({ kind: 'who' });
    this.#broadcast({ kind: 'in view' });
  }
}
