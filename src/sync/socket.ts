// Links over WebSocket. The only file of the sync code that touches the network.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { WebSocket, WebSocketServer } from 'ws';
import { ListenError, messageOf, ProtocolError, UnreachableError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { abortError, onAbort, throwIfAborted } from '../base/waiting.ts';
import { excerpt } from '../base/words.ts';
import { formatAddress } from './address.ts';
import { maxMessageBytes } from './channel.ts';
import type { Link } from './link.ts';
import { MessageQueue } from './message-queue.ts';

const connectTimeoutMs = 10_000;
const closeTimeoutMs = 1_000;
/** Past this the socket is paused, and TCP slows the sender. */
const maxQueuedMessages = 64;

// Ciphertext does not compress.
const socketOptions = { maxPayload: maxMessageBytes, perMessageDeflate: false };

/** A mask keeps a sender from choosing the bytes that a proxy sees. The channel's encryption does that already. */
const leaveZero = (): void => {};

class SocketLink implements Link {
  readonly #socket: WebSocket;
  readonly #queue = new MessageQueue();

  constructor(socket: WebSocket) {
    this.#socket = socket;
    socket.on('message', (message: Buffer) => {
      this.#queue.push(message);
      if (this.#queue.length >= maxQueuedMessages) socket.pause();
    });
    socket.on('error', (error: NodeJS.ErrnoException) => {
      const isPeersFault = error.code?.startsWith('WS_ERR_');
      this.#queue.end(
        isPeersFault
          ? new ProtocolError(`Malformed WebSocket message: ${error.message}.`)
          : broken(),
      );
    });
    socket.on('close', () => this.#queue.end(broken()));
  }

  send(message: Uint8Array): void {
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(message);
  }

  receive(): Promise<Uint8Array> {
    if (this.#socket.isPaused && this.#queue.length < maxQueuedMessages) this.#socket.resume();
    return this.#queue.next();
  }

  close(): void {
    this.#queue.end(broken());
    if (this.#socket.readyState === WebSocket.CLOSED) return;
    this.#socket.resume();
    this.#socket.close();
    const timer = setTimeout(() => this.#socket.terminate(), closeTimeoutMs);
    this.#socket.once('close', () => clearTimeout(timer));
  }
}

function broken(): UnreachableError {
  return new UnreachableError(
    'The connection to the peer broke. What arrived is kept; sync again.',
  );
}

export function dialSocket(address: string, signal: AbortSignal): Promise<Link> {
  throwIfAborted(signal, `connecting to ${address}`);
  const socket = new WebSocket(address, { ...socketOptions, generateMask: leaveZero });
  const link = new SocketLink(socket);
  return new Promise<Link>((resolve, reject) => {
    const giveUp = (error: Error): void => {
      stopWaiting();
      reject(error);
      socket.terminate();
    };
    const onError = (error: Error): void => giveUp(unreachable(address, describeFailure(error)));
    const timer = setTimeout(
      () => giveUp(unreachable(address, `no answer in ${connectTimeoutMs / 1_000} seconds`)),
      connectTimeoutMs,
    );
    const stopListening = onAbort(signal, () =>
      giveUp(abortError(signal, `connecting to ${address}`)),
    );
    const stopWaiting = (): void => {
      clearTimeout(timer);
      stopListening();
      socket.off('error', onError);
    };
    socket.on('error', onError);
    socket.once('open', () => {
      stopWaiting();
      resolve(link);
    });
  });
}

function unreachable(address: string, why: string): UnreachableError {
  return new UnreachableError(
    `Cannot reach ${address}: ${why}. Check the address, and that \`quorate serve\` runs there.`,
  );
}

const failureByCode = new Map([
  ['ECONNREFUSED', 'nothing listens there'],
  ['ENOTFOUND', 'no such host'],
  ['EADDRINUSE', 'the port is taken'],
  ['EADDRNOTAVAIL', "the host is not one of this machine's addresses"],
  ['EACCES', 'this user may not use the port'],
]);

function describeFailure(error: unknown): string {
  const { code = '' } = error as NodeJS.ErrnoException;
  return failureByCode.get(code) ?? excerpt(messageOf(error).trim() || code, 200);
}

export interface SocketServer {
  readonly address: string;
  /** False if it listens on every interface, so that its address means nothing elsewhere. */
  readonly isSpecific: boolean;
  close(): Promise<void>;
}

export async function listenOnSocket(
  host: string,
  port: number,
  onLink: (link: Link, from: string) => void,
): Promise<SocketServer> {
  const server = createServer(
    { headersTimeout: connectTimeoutMs, requestTimeout: connectTimeoutMs },
    (_, response) => {
      response.writeHead(426, {
        'content-type': 'text/plain',
        upgrade: 'websocket',
        connection: 'close',
      });
      response.end('This port takes WebSocket connections from replicas.\n');
    },
  );
  server.maxConnections = limits.maxConnections;
  // Without this, a caller that never sends a byte would keep its place for good.
  server.timeout = connectTimeoutMs;
  // Nor may many such callers keep members out: the oldest that has not upgraded makes way.
  const notUpgraded = new Set<Socket>();
  server.on('connection', (socket) => {
    notUpgraded.add(socket.once('close', () => notUpgraded.delete(socket)));
    const [oldest = socket] = notUpgraded;
    if (notUpgraded.size <= limits.maxHandshakes) return;
    notUpgraded.delete(oldest);
    oldest.destroy();
  });
  const upgrader = new WebSocketServer({ ...socketOptions, noServer: true, clientTracking: false });
  server.on('upgrade', (request, stream, head) => {
    notUpgraded.delete(request.socket);
    const { remoteAddress = 'unknown', remotePort = 0 } = request.socket;
    upgrader.handleUpgrade(request, stream, head, (socket) =>
      onLink(new SocketLink(socket), formatAddress(remoteAddress, remotePort)),
    );
  });
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    throw new ListenError(
      `Cannot listen on ${excerpt(host)}:${port}: ${describeFailure(error)}. Choose another address; port 0 picks a free one.`,
      { cause: error },
    );
  }
  // A failed accept, for want of descriptors say, loses that caller and no more.
  server.on('error', () => {});

  const bound = server.address() as AddressInfo;
  return {
    address: formatAddress(bound.address, bound.port),
    isSpecific: bound.address !== '0.0.0.0' && bound.address !== '::',
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}
