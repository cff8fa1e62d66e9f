import { Queue } from '../base/queue.ts';
import { abortError, type Deferred, deferred, onAbort } from '../base/waiting.ts';
import type { ErrorCodec } from './errors.ts';
import type { Reply, Request } from './messages.ts';

export interface ClientTransport {
  send(request: Request): void;
  readonly errors: ErrorCodec<unknown>;
  /** Completes the message of an aborted call: "Aborted while …". */
  readonly activity: string;
}

export interface CallOptions<Event = never> {
  /** Fails the call at once, and asks the server to stop. */
  readonly signal?: AbortSignal;
  /** If it returns a promise, the transport is asked to deliver nothing more until that resolves. */
  readonly onEvent?: (event: Event) => unknown;
  readonly timeoutMs?: number;
}

interface OpenCall {
  readonly request: Request;
  readonly answer: Deferred<unknown>;
  readonly onEvent: CallOptions['onEvent'];
}

/** The calling end of a connection. Its transport passes replies to `receive`, and calls `end` when the connection is lost. */
export class RpcClient {
  readonly #transport: ClientTransport;
  readonly #calls = new Map<number, OpenCall>();
  #lastId = 0;
  #endReason: Error | undefined;

  constructor(transport: ClientTransport) {
    this.#transport = transport;
  }

  get hasEnded(): boolean {
    return this.#endReason !== undefined;
  }

  async call(name: string, input: unknown, options: CallOptions = {}): Promise<unknown> {
    if (this.#endReason) throw this.#endReason;
    const id = ++this.#lastId;
    const request: Request = { kind: 'call', id, name, input, timeoutMs: options.timeoutMs };
    const answer = deferred<unknown>();
    this.#transport.send(request);
    this.#calls.set(id, { request, answer, onEvent: options.onEvent });
    const stopListening = onAbort(options.signal, (signal) => {
      if (!this.#calls.delete(id)) return;
      answer.reject(abortError(signal, this.#transport.activity));
      this.#transport.send({ kind: 'cancel', id });
    });
    return answer.promise.finally(stopListening);
  }

  /** Makes a call that gets no answer, not even an error. */
  notify(name: string, input: unknown): void {
    this.#transport.send({ kind: 'call', name, input });
  }

  /** Sends every unanswered call again, for when another server has taken over. */
  resend(): void {
    for (const { request } of this.#calls.values()) this.#transport.send(request);
  }

  /** False once the call has been answered or aborted. */
  awaits(id: number): boolean {
    return this.#calls.has(id);
  }

  /** A transport that can push back awaits the result before it delivers the next reply. */
  receive(reply: Reply): unknown {
    const call = this.#calls.get(reply.id);
    if (call === undefined) return;
    if (reply.kind === 'event') return call.onEvent?.(reply.value as never);
    if (reply.kind === 'error') call.answer.reject(this.#transport.errors.unpack(reply.error));
    else call.answer.resolve(reply.value);
    this.#calls.delete(reply.id);
    return;
  }

  /** Fails the open calls, and all later ones, with `reason`. */
  end(reason: Error): void {
    this.#endReason ??= reason;
    for (const { answer } of this.#calls.values()) answer.reject(reason);
    this.#calls.clear();
  }
}

/** Yields a call's events at the reader's pace. Leaving the loop early cancels the call. */
export async function* streamCall(
  client: RpcClient,
  name: string,
  input: unknown,
  signal?: AbortSignal,
): AsyncGenerator<unknown, void> {
  const events = new Queue<unknown>();
  const stop = new AbortController();
  const stopListening = onAbort(signal, ({ reason }) => stop.abort(reason));
  let [arrived, drained, isOver] = [deferred(), deferred(), false];
  const onEvent = (event: unknown): Promise<void> => {
    events.push(event);
    arrived.resolve();
    return drained.promise;
  };
  const result = client.call(name, input, { signal: stop.signal, onEvent }).finally(() => {
    isOver = true;
    arrived.resolve();
  });
  // A reader that leaves early never awaits the result.
  result.catch(() => {});
  try {
    for (;;) {
      while (events.length > 0) yield events.shift();
      if (isOver) return void (await result);
      drained.resolve();
      [arrived, drained] = [deferred(), deferred()];
      await arrived.promise;
    }
  } finally {
    stopListening();
    stop.abort();
    drained.resolve();
  }
}
