import { describeFailure } from './errors.ts';
import type { Exchange } from './exchange.ts';
import { httpLimits } from './limits.ts';

export const keepAliveMs = 5_000;

/** Writes server-sent events, no faster than the client takes them. */
export class EventStream {
  readonly #exchange: Exchange;
  readonly #beforeSending: () => void;
  #unsent = '';
  #sendSoon: NodeJS.Immediate | undefined;
  #sending: Promise<void> | undefined;

  /** If `beforeSending` throws, the stream is cancelled. */
  constructor(exchange: Exchange, beforeSending: () => void) {
    this.#exchange = exchange;
    this.#beforeSending = beforeSending;
    // `x-accel-buffering` tells nginx not to hold events back.
    exchange.headers.push('content-type', 'text/event-stream', 'x-accel-buffering', 'no');
    exchange.response.writeHead(200, exchange.headers);
    this.#unsent = 'retry: 1000\n\n';
  }

  /** `data` is one line. Await the result before the next event. */
  send(event: string, id: string, data: string): Promise<void> | undefined {
    this.#unsent += `event: ${event}\n${id && `id: ${id}\n`}data: ${data}\n\n`;
    if (this.#unsent.length >= httpLimits.freeBytes / 2) return this.flush();
    // Events that come together share a packet.
    this.#sendSoon ??= setImmediate(() => void this.flush());
    return undefined;
  }

  /** Keeps proxies from closing the stream. An id without data advances the client's resume point, and fires no event. */
  keepAlive(id: string | undefined): void {
    if (this.#sending || this.#unsent !== '') return;
    this.#unsent = id === undefined ? ':\n\n' : `:\nid: ${id}\n\n`;
    void this.flush();
  }

  /** Resolves when all has been sent, or the stream is cancelled. */
  async flush(): Promise<void> {
    clearImmediate(this.#sendSoon);
    this.#sendSoon = undefined;
    while (!this.#exchange.cancelled && (this.#sending || this.#unsent !== '')) {
      this.#sending ??= this.#write().finally(() => {
        this.#sending = undefined;
      });
      await this.#sending;
    }
  }

  /** What is unsent is left for the client's next connection. */
  end(): void {
    clearImmediate(this.#sendSoon);
    this.#unsent = '';
    if (this.#sending) this.#exchange.response.destroy();
    else this.#exchange.response.end();
  }

  /** Ends the wait for a client that has stopped reading. */
  interrupt(): void {
    if (this.#exchange.response.writableLength > 0) this.#exchange.response.destroy();
  }

  async #write(): Promise<void> {
    const exchange = this.#exchange;
    const { response } = exchange;
    const text = this.#unsent;
    this.#unsent = '';
    try {
      this.#beforeSending();
      exchange.hold(Buffer.byteLength(text));
    } catch (error) {
      return exchange.cancel(error as Error);
    }
    exchange.startDeadline();
    await new Promise<void>((resolve) => {
      const done = (): void => {
        response.off('close', done);
        resolve();
      };
      response.on('close', done).write(text, done);
    });
    exchange.release();
  }
}

/** Answers with the events that `produce` sends, and its failure as a last one. For a stream that is not resumed. */
export async function streamEvents(
  exchange: Exchange,
  beforeSending: () => void,
  produce: (stream: EventStream) => Promise<void>,
): Promise<void> {
  const stream = new EventStream(exchange, beforeSending);
  const timer = setInterval(() => stream.keepAlive(undefined), keepAliveMs);
  exchange.onCancel = () => stream.interrupt();
  try {
    await produce(stream);
  } catch (error) {
    const { code, message } = describeFailure(error);
    await stream.send('error', '', JSON.stringify({ code, message }));
  } finally {
    clearInterval(timer);
    await stream.flush();
    stream.end();
  }
}
