import { createServer, type Server, type Socket } from 'node:net';
import { deferred } from '../../base/waiting.ts';
import type { Reply, Request } from '../../rpc/messages.ts';
import { RpcServer } from '../../rpc/server.ts';
import { listenIn, removeSocket } from './socket.ts';
import { commandErrors, receive, send, wireVersion } from './wire.ts';

/** How long a leaving holder waits for its last replies to be taken. */
const hangUpMs = 500;

/** What the listener needs of the holder. */
export interface ListenerHost {
  readonly serving: boolean;
  answer(name: string, input: unknown, signal: AbortSignal): unknown;
  handOver(): Promise<void>;
  stepAside(until: Promise<void>): Promise<void>;
}

/** Answers other commands on the directory's socket. */
export class Listener {
  readonly #directory: string;
  readonly #host: ListenerHost;
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();

  constructor(directory: string, host: ListenerHost) {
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
        send(socket, { kind: 'goodbye', handedOver });
        socket.end(() => socket.destroy());
        await new Promise((closed) => socket.once('close', closed));
        clearTimeout(timer);
      }),
    );
  }

  async #answer(socket: Socket): Promise<void> {
    const closed = deferred();
    const reply = (message: Reply): unknown => {
      if (!socket.writable) return server.end();
      return send(socket, message) || drained(socket);
    };
    const server: RpcServer = new RpcServer(
      { send: reply, errors: commandErrors },
      (name, input, { signal }) => {
        if (name === 'handOver') return this.#host.handOver();
        if (name !== 'stepAside') return this.#host.answer(name, input, signal);
        // `hangUp` must leave this socket open: its end says that the asker is done, or dead.
        this.#sockets.delete(socket);
        return this.#host.stepAside(closed.promise);
      },
    );
    this.#sockets.add(socket);
    socket.on('error', () => {});
    socket.on('close', () => {
      this.#sockets.delete(socket);
      server.end();
      closed.resolve();
    });
    send(socket, { version: wireVersion, pid: process.pid, serving: this.#host.serving });
    try {
      for await (const request of receive(socket)) server.receive(request as Request);
    } catch {
      // A message that cannot be read ends its connection, and must not end the holder.
    }
  }
}

function drained(socket: Socket): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      socket.off('drain', done).off('close', done);
      resolve();
    };
    socket.on('drain', done).on('close', done);
  });
}
