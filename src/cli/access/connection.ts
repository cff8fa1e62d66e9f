import type { Socket } from 'node:net';
import { AbortError, LockedError, VersionError } from '../../base/errors.ts';
import { onAbort } from '../../base/waiting.ts';
import { RpcClient, streamCall } from '../../rpc/client.ts';
import type { Reply } from '../../rpc/messages.ts';
import { type CallName, HolderGoneError, type HolderHandle, type StreamName } from './handle.ts';
import { commandErrors, type Goodbye, type Greeting, receive, send, wireVersion } from './wire.ts';

const greetingTimeoutMs = 20_000;

/** A connection to the command that holds the store. It carries one request. */
export class HolderConnection implements HolderHandle {
  readonly remote = true;
  readonly greeting: Greeting;
  readonly #socket: Socket;
  readonly #client = new RpcClient({
    send: (request) => send(this.#socket, request),
    errors: commandErrors,
    activity: 'waiting for an answer',
  });

  private constructor(socket: Socket, messages: AsyncIterable<unknown>, greeting: Greeting) {
    this.#socket = socket;
    this.greeting = greeting;
    this.#listen(messages as AsyncIterable<Reply | Goodbye>).catch((error: Error) =>
      this.#client.end(error),
    );
  }

  /** Waits for the holder's greeting. Undefined if it hangs up first. */
  static async over(socket: Socket, signal: AbortSignal): Promise<HolderConnection | undefined> {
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
    if (greeting.version === wireVersion) return new HolderConnection(socket, messages, greeting);
    socket.destroy();
    throw new VersionError(
      greeting.version < wireVersion
        ? `Process ${greeting.pid} holds this replica, and runs an older version of Quorate. Restart it, so that it runs this version.`
        : `Process ${greeting.pid} holds this replica, and runs a newer version of Quorate. Run this command with that version, or stop that process.`,
    );
  }

  call(name: CallName, input: unknown, signal: AbortSignal): Promise<unknown> {
    return this.#client.call(name, input, { signal }).finally(() => this.close());
  }

  async *stream(name: StreamName, input: unknown, signal: AbortSignal): AsyncGenerator<unknown> {
    try {
      yield* streamCall(this.#client, name, input, signal);
    } finally {
      this.close();
    }
  }

  /**
   * Resolves once the holder has stopped answering. `serve` ignores `handOver`. It obeys `stepAside`,
   * and takes the store back when this connection closes.
   */
  async askToLeave(how: 'handOver' | 'stepAside', signal: AbortSignal): Promise<void> {
    // A holder that fails to close its store reports that itself.
    await this.#client.call(how, undefined, { signal }).catch((error: unknown) => {
      if (error instanceof AbortError) throw error;
    });
  }

  close(): void {
    this.#socket.destroy();
  }

  async #listen(messages: AsyncIterable<Reply | Goodbye>): Promise<never> {
    for await (const message of messages) {
      if (message.kind === 'goodbye') throw new HolderGoneError(message.handedOver);
      await this.#client.receive(message);
    }
    throw new HolderGoneError();
  }
}
