import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import { messageOf, QuorateError } from '../../base/errors.ts';
import { HolderGoneError, type Route } from './route.ts';
import { listenIn, removeSocket } from './socket.ts';
import { type Reply, type Request, receive, send, wireVersion } from './wire.ts';

/** How long a leaving holder waits for its last replies to be taken. */
const hangUpMs = 500;

/** What the listener needs of the holder. */
export interface Host extends Route {
  readonly serving: boolean;
  handOver(): void;
  stepAside(until: AbortSignal): Promise<void>;
}

/** Answers other commands on the directory's socket. */
export class Listener {
  readonly #directory: string;
  readonly #host: Host;
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();

  constructor(directory: string, host: Host) {
    this.#directory = directory;
    this.#host = host;
    this.#server = createServer((socket) => void this.#answer(socket));
    // A failed `accept` costs one caller one attempt, and must not end the holder.
    this.#server.on('error', () => {});
  }

  listen(): Promise<void> {
    return listenIn(this.#directory, this.#server);
  }

  /** Call it while the store is still held, or it might remove the next holder's socket. */
  stopAccepting(): void {
    this.#server.close();
    removeSocket(this.#directory);
  }

  /** Tells those still connected to ask again elsewhere. */
  async hangUp(handedOver: boolean): Promise<void> {
    // Calls that have just ended send their replies first.
    await new Promise(setImmediate);
    await Promise.all(
      [...this.#sockets].map(async (socket) => {
        const timer = setTimeout(() => socket.destroy(), hangUpMs);
        finish(socket, { type: 'gone', handedOver });
        await new Promise((closed) => socket.once('close', closed));
        clearTimeout(timer);
      }),
    );
  }

  async #answer(socket: Socket): Promise<void> {
    const hungUp = new AbortController();
    this.#sockets.add(socket);
    socket.on('error', () => {});
    socket.on('close', () => {
      this.#sockets.delete(socket);
      hungUp.abort();
    });
    send(socket, { version: wireVersion, pid: process.pid, serving: this.#host.serving });
    try {
      const requests = receive(socket);
      const { value: request } = await requests.next();
      if (request === undefined) return;
      // Only a socket that is being read notices that the other side has gone.
      requests.next().catch(() => {});
      await this.#run(request as Request, socket, hungUp.signal);
    } catch (error) {
      finish(socket, replyFor(error));
    }
  }

  async #run(request: Request, socket: Socket, signal: AbortSignal): Promise<void> {
    if (request.type === 'hand-over') return this.#host.handOver();
    if (request.type === 'step-aside') {
      // Left open when the others are hung up on: its end says that the asker is done, or dead.
      this.#sockets.delete(socket);
      await this.#host.stepAside(signal);
      return void send(socket, { type: 'done' });
    }
    if (request.type === 'call') {
      const result = await this.#host.call(request.name, request.input, signal);
      return finish(socket, { type: 'done', result });
    }
    for await (const item of this.#host.stream(request.name, request.input, signal)) {
      if (!socket.writable) return;
      if (!send(socket, { type: 'item', item })) await once(socket, 'drain', { signal });
    }
    finish(socket, { type: 'done' });
  }
}

function finish(socket: Socket, reply: Reply): void {
  if (!socket.writable) return;
  send(socket, reply);
  socket.end(() => socket.destroy());
}

function replyFor(error: unknown): Reply {
  if (error instanceof HolderGoneError) return { type: 'gone', handedOver: error.handedOver };
  const code = error instanceof QuorateError ? error.code : undefined;
  return { type: 'failed', code, message: messageOf(error) };
}
