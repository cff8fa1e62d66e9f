import type { ErrorCodec } from './errors.ts';
import type { Reply, Request } from './messages.ts';

export interface ServerTransport {
  /** If it returns a promise, a stream sends nothing more until that resolves. */
  send(reply: Reply): unknown;
  readonly errors: ErrorCodec<unknown>;
}

export interface CallContext<Event = unknown> {
  /** Fires when the caller cancels or the connection ends. Nothing more is sent for the call after that. */
  readonly signal: AbortSignal;
  readonly timeoutMs: number | undefined;
  emit(event: Event): void;
}

/** Returns the result or a promise of it; or an async iterable, whose items are sent as events. */
export type Handler = (name: string, input: unknown, context: CallContext) => unknown;

/** The answering end of a connection. Its transport passes requests to `receive`, and calls `end` when the connection is lost. */
export class RpcServer {
  readonly #transport: ServerTransport;
  readonly #handler: Handler;
  /** By id, or by a symbol for a call that has none. */
  readonly #running = new Map<number | symbol, AbortController>();

  constructor(transport: ServerTransport, handler: Handler) {
    this.#transport = transport;
    this.#handler = handler;
  }

  /** Calls run side by side. Each starts before this returns, so they start in the order of arrival. */
  receive(request: Request): void {
    if (request.kind === 'cancel') this.#running.get(request.id)?.abort();
    else void this.#answer(request);
  }

  /** Aborts the calls that are running, with `reason`. They get no answer. */
  end(reason?: unknown): void {
    for (const controller of this.#running.values()) controller.abort(reason);
  }

  async #answer({ id, name, input, timeoutMs }: Request & { kind: 'call' }): Promise<void> {
    const transport = this.#transport;
    const controller = new AbortController();
    const { signal } = controller;
    const send = (kind: 'event' | 'result', value: unknown): unknown =>
      id === undefined || signal.aborted || transport.send({ kind, id, value });
    const emit = (value: unknown): unknown => send('event', value);
    const key = id ?? Symbol();
    this.#running.set(key, controller);
    try {
      const result = await this.#handler(name, input, { signal, timeoutMs, emit });
      if (!(Symbol.asyncIterator in Object(result))) return void send('result', result);
      for await (const item of result as AsyncIterable<unknown>) {
        await emit(item);
        if (signal.aborted) return;
      }
      send('result', undefined);
    } catch (error) {
      if (id !== undefined && !signal.aborted)
        transport.send({ kind: 'error', id, error: transport.errors.pack(error) });
    } finally {
      this.#running.delete(key);
    }
  }
}
