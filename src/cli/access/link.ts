import type { Socket } from 'node:net';
import { errorFromCode, LockedError, VersionError } from '../../base/errors.ts';
import { abortable, onAbort, throwIfAborted } from '../../base/waiting.ts';
import { CommandError } from '../failure.ts';
import { type CallName, HolderGoneError, type Route, type StreamName } from './route.ts';
import { type Greeting, type Reply, type Request, receive, send, wireVersion } from './wire.ts';

const greetingTimeoutMs = 20_000;

/** A connection to the command that holds the store. It carries one request. */
export class Link implements Route {
  readonly remote = true;
  readonly greeting: Greeting;
  readonly #socket: Socket;
  readonly #messages: AsyncGenerator<unknown, void>;

  private constructor(socket: Socket, messages: AsyncGenerator<unknown, void>, greeting: Greeting) {
    this.#socket = socket;
    this.#messages = messages;
    this.greeting = greeting;
  }

  /** Waits for the holder's greeting. Undefined if it hangs up first. */
  static async over(socket: Socket, signal: AbortSignal): Promise<Link | undefined> {
    const messages = receive(socket);
    let silent = false;
    const timer = setTimeout(() => {
      silent = true;
      socket.destroy();
    }, greetingTimeoutMs);
    const stopListening = onAbort(signal, () => socket.destroy());
    const { value } = await messages.next().finally(() => {
      clearTimeout(timer);
      stopListening();
    });
    if (silent) {
      throw new LockedError(
        'Another quorate command holds this replica and does not answer. If it is suspended, resume it or end it.',
      );
    }
    const greeting = value as Greeting | undefined;
    if (greeting === undefined) return undefined;
    if (greeting.version === wireVersion) return new Link(socket, messages, greeting);
    socket.destroy();
    throw new VersionError(
      `Process ${greeting.pid} holds this replica, and runs another version of Quorate. Restart it.`,
    );
  }

  async call(name: CallName, input: unknown, signal: AbortSignal): Promise<unknown> {
    return (await this.#ask({ type: 'call', name, input }, signal).next()).value;
  }

  stream(name: StreamName, input: unknown, signal: AbortSignal): AsyncIterable<unknown> {
    return this.#ask({ type: 'stream', name, input }, signal);
  }

  /** Resolves once the holder has stopped answering. It lets go of the store just after. */
  async askToHandOver(signal: AbortSignal): Promise<void> {
    try {
      await this.#ask({ type: 'hand-over' }, signal).next();
    } catch (error) {
      if (!(error instanceof HolderGoneError)) throw error;
    }
  }

  /** Resolves once the holder has let go of the store. A `serve` takes it back at `close`. */
  async askToStepAside(signal: AbortSignal): Promise<void> {
    send(this.#socket, { type: 'step-aside' });
    await abortable(this.#messages.next(), signal, 'waiting for the replica');
  }

  close(): void {
    this.#socket.destroy();
  }

  /** Yields the items of the answer, and returns its result. */
  async *#ask(request: Request, signal: AbortSignal): AsyncGenerator<unknown, unknown> {
    const stopListening = onAbort(signal, () => this.close());
    try {
      send(this.#socket, request);
      for await (const reply of this.#messages as AsyncIterable<Reply>) {
        if (reply.type === 'done') return reply.result;
        if (reply.type === 'gone') throw new HolderGoneError(reply.handedOver);
        if (reply.type === 'item') yield reply.item;
        else if (reply.code === undefined) throw new CommandError('FAILED', reply.message);
        else throw errorFromCode(reply.code, reply.message);
      }
      throwIfAborted(signal, 'waiting for an answer');
      throw new HolderGoneError();
    } finally {
      stopListening();
      this.close();
    }
  }
}
