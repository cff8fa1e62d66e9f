import type { IncomingMessage, ServerResponse } from 'node:http';
import { AbortError, LimitError } from '../base/errors.ts';
import { formatBytes } from '../base/limits.ts';
import { busy, type Failure, HttpError } from './errors.ts';
import { httpLimits } from './limits.ts';

/** The bytes that all requests together may still hold. */
export interface Budget {
  bytes: number;
}

const jsonType = 'application/json; charset=utf-8';

/** One request and its response, with the memory and the time that they may take. */
export class Exchange {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  /** Names and values in turn, which is the form that Node sends soonest. */
  readonly headers: string[] = ['cache-control', 'no-store', 'x-content-type-options', 'nosniff'];
  /** Set when the request must stop waiting: the client has gone, the token is revoked, or the server is stopping. */
  cancelled: Error | undefined;
  /** Set by whatever is waiting. It is a callback because making a signal costs a tenth of a write. */
  onCancel: ((reason: Error) => void) | undefined;
  /** The request's session, whose token is sent with the response. */
  session: { readonly token: string } | undefined;
  /** How a client without a token is asked for one. */
  scheme: 'Bearer' | 'Basic' = 'Bearer';
  #controller: AbortController | undefined;
  readonly #budget: Budget;
  #heldBytes = 0;
  #deadline: NodeJS.Timeout | undefined;

  constructor(request: IncomingMessage, response: ServerResponse, budget: Budget) {
    this.request = request;
    this.response = response;
    this.#budget = budget;
  }

  /** Fires when it is cancelled. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.cancelled) this.#controller.abort();
    return this.#controller.signal;
  }

  header(name: string): string | undefined {
    return this.request.headers[name] as string | undefined;
  }

  cancel(reason: Error): void {
    if (this.cancelled) return;
    this.cancelled = reason;
    this.#controller?.abort();
    this.onCancel?.(reason);
  }

  noteClosed(): void {
    if (!this.response.writableEnded) this.cancel(new AbortError('The client has gone.'));
  }

  /** Counts more bytes as held, or throws if the server holds too many. */
  hold(bytes: number): void {
    const cost = charge(this.#heldBytes + bytes) - charge(this.#heldBytes);
    if (cost > this.#budget.bytes) throw busy('too many large bodies under way');
    this.#budget.bytes -= cost;
    this.#heldBytes += bytes;
  }

  /** Call when what was held has been stored or sent. */
  release(): void {
    this.#budget.bytes += charge(this.#heldBytes);
    this.#heldBytes = 0;
    clearTimeout(this.#deadline);
  }

  /** Drops the client unless `release` comes in time. A trickle defeats the socket's own time-out. */
  startDeadline(): void {
    clearTimeout(this.#deadline);
    this.#deadline = setTimeout(() => this.response.destroy(), httpLimits.maxSendMs).unref();
  }

  readBody(maxBytes: number): Promise<Buffer> {
    const { request } = this;
    return new Promise((resolve, reject) => {
      if (this.cancelled) throw this.cancelled;
      if ((this.header('content-encoding') ?? 'identity') !== 'identity')
        throw new HttpError('UNSUPPORTED_ENCODING', 'The body is compressed. Send it as it is.');
      if (Number(this.header('content-length')) > maxBytes) throw tooLarge(maxBytes);
      let chunks: Buffer[] = [];
      let size = 0;
      // The rest is read and thrown away: hanging up on a client that is sending hides the answer from it.
      const stop = (): void => {
        request.off('data', onData).off('end', onEnd);
        this.onCancel = undefined;
        chunks = [];
      };
      const fail = (error: unknown): void => {
        stop();
        reject(error);
      };
      const onData = (chunk: Buffer): void => {
        size += chunk.length;
        try {
          if (size > maxBytes) throw tooLarge(maxBytes);
          this.hold(chunk.length + bytesPerChunk);
          chunks.push(chunk);
        } catch (error) {
          fail(error);
        }
      };
      const onEnd = (): void => {
        resolve(chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks, size));
        stop();
      };
      this.onCancel = fail;
      request.on('data', onData).on('end', onEnd);
    });
  }

  send(status: number, type: string, body: string | Uint8Array): void {
    const bytes = Buffer.byteLength(body);
    this.release();
    this.hold(bytes);
    this.#answer(status, type, body, bytes);
  }

  /** A file that all clients share costs none of them memory. */
  sendShared(type: string, body: Uint8Array): void {
    this.#answer(200, type, body, body.length);
  }

  sendEmpty(status: number): void {
    this.#addSession();
    this.response.writeHead(status, this.headers).end();
  }

  /** The line break is for a terminal. */
  sendJsonText(status: number, text: string): void {
    this.send(status, jsonType, `${text}\n`);
  }

  sendJson(status: number, data: unknown): void {
    this.sendJsonText(status, JSON.stringify(data));
  }

  sendFailure({ status, ...error }: Failure): void {
    if (this.response.headersSent) return void this.response.end();
    if (status === 401) this.headers.push('www-authenticate', `${this.scheme} realm="quorate"`);
    if (status === 503) this.headers.push('retry-after', '1');
    this.sendJson(status, { error });
  }

  #addSession(): void {
    if (this.session) this.headers.push('quorate-session', this.session.token);
  }

  #answer(status: number, type: string, body: string | Uint8Array, bytes: number): void {
    if (bytes > httpLimits.freeBytes) this.startDeadline();
    this.#addSession();
    this.headers.push('content-type', type, 'content-length', String(bytes));
    this.response.writeHead(status, this.headers).end(body);
  }
}

/** What a buffer costs beside its content, so that a body sent byte by byte is counted at its true size. */
const bytesPerChunk = 200;

function charge(bytes: number): number {
  return Math.max(0, bytes - httpLimits.freeBytes);
}

function tooLarge(maxBytes: number): LimitError {
  return new LimitError(
    `The body is larger than ${formatBytes(maxBytes)}. Split it over several writes.`,
  );
}
