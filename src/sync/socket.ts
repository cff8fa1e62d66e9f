// Links over WebSocket. The only file of the sync code that touches the network.
import { once } from 'node:events';
import {
  createServer,
  IncomingMessage,
  type RequestListener,
  type Server,
  type ServerOptions,
  type ServerResponse,
} from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import { WebSocket, WebSocketServer } from 'ws';
import {
  InvalidInputError,
  ListenError,
  messageOf,
  ProtocolError,
  UnreachableError,
} from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { abortError, onAbort, throwIfAborted } from '../base/waiting.ts';
import { excerpt } from '../base/words.ts';
import { formatAddress } from './address.ts';
import { maxMessageBytes } from './channel.ts';
import type { Link } from './link.ts';
import { MessageQueue } from './message-queue.ts';

const connectTimeoutMs = 10_000;
const closeTimeoutMs = 1_000;
/** A request must end within this, or have brought so many more bytes. */
const requestTimeoutMs = 60_000;
const leastRequestBytes = 1 << 20;
/** Longer than the minute for which proxies tend to keep a connection. */
const keepAliveMs = 65_000;
/** Room for a range whose bounds are the longest keys, with every byte escaped. */
const maxHeaderBytes = 64 * 1024;
/** The rest of the places are kept for members. */
const maxHttpConnections = (limits.maxConnections * 3) / 4;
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

export function dialSocket(address: string, signal: AbortSignal, command = 'serve'): Promise<Link> {
  throwIfAborted(signal, `connecting to ${address}`);
  const socket = new WebSocket(address, { ...socketOptions, generateMask: leaveZero });
  const link = new SocketLink(socket);
  return new Promise<Link>((resolve, reject) => {
    const giveUp = (error: Error): void => {
      stopWaiting();
      reject(error);
      socket.terminate();
    };
    const onError = (error: Error): void =>
      giveUp(unreachable(address, describeFailure(error), command));
    const timer = setTimeout(
      () =>
        giveUp(unreachable(address, `no answer in ${connectTimeoutMs / 1_000} seconds`, command)),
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

function unreachable(address: string, why: string, command: string): UnreachableError {
  return new UnreachableError(
    `Cannot reach ${address}: ${why}. Check the address, and that \`quorate ${command}\` runs there.`,
  );
}

const failureByCode = new Map([
  ['ECONNREFUSED', 'nothing listens there'],
  ['ENOTFOUND', 'no such host'],
  ['EADDRINUSE', 'the port is taken'],
  ['EADDRNOTAVAIL', "the host is not one of this machine's addresses"],
  ['EACCES', 'this user may not use the port'],
  ['EPROTO', 'it does not speak TLS, so take the s off the scheme'],
  ['DEPTH_ZERO_SELF_SIGNED_CERT', 'its certificate is self-signed, and not in NODE_EXTRA_CA_CERTS'],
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

export interface WebSettings {
  /** In PEM. */
  readonly tls?:
    | { readonly key: string | Uint8Array; readonly cert: string | Uint8Array }
    | undefined;
  /** Answers whatever is not a WebSocket. */
  readonly onRequest?: RequestListener | undefined;
}

const refuseRequest: RequestListener = (_, response) => {
  response.writeHead(426, {
    'content-type': 'text/plain',
    upgrade: 'websocket',
    connection: 'close',
  });
  response.end('This port takes WebSocket connections from replicas.\n');
};

/** Java's client and `curl --http2` offer to upgrade to HTTP/2. They must get an ordinary answer. */
class Request extends IncomingMessage {
  declare offersUpgrade: boolean;

  get upgrade(): boolean {
    if (!this.offersUpgrade) return false;
    return this.method === 'CONNECT' || this.headers.upgrade?.toLowerCase() === 'websocket';
  }

  set upgrade(isOffered: boolean) {
    this.offersUpgrade = isOffered;
  }
}

function makeServer({ tls, onRequest }: WebSettings): Server {
  const options: ServerOptions = {
    IncomingMessage: Request,
    headersTimeout: connectTimeoutMs,
    // An upload may take longer, so `Callers` watches its pace instead.
    requestTimeout: onRequest ? 0 : connectTimeoutMs,
    keepAliveTimeout: keepAliveMs,
    connectionsCheckingInterval: 2_000,
    maxHeaderSize: maxHeaderBytes,
  };
  if (tls === undefined) return createServer(options);
  try {
    const [key, cert] = [Buffer.from(tls.key), Buffer.from(tls.cert)];
    // Node would take an empty one, and then fail every handshake.
    if (key.length === 0 || cert.length === 0) throw new Error('one is empty');
    return createTlsServer({ ...options, key, cert, handshakeTimeout: connectTimeoutMs });
  } catch (error) {
    throw new InvalidInputError(
      `The TLS key and certificate cannot be used (${describeFailure(error)}). Give a pair that belong together, in PEM, without a passphrase.`,
      { cause: error },
    );
  }
}

interface Caller {
  readonly socket: Socket;
  response?: ServerResponse;
  /** When its request was first seen to be incomplete, or last to have come on well. */
  since?: { atMs: number; bytes: number };
}

/** The connections that are not WebSockets. So that they never keep members out, the longest idle makes way. */
class Callers {
  /** By their two ends, which a TLS socket shares with the one beneath it. Longest idle first. */
  readonly #all = new Map<string, Caller>();
  readonly #max: number;

  constructor(max: number) {
    this.#max = max;
  }

  add(socket: Socket): void {
    const ends = endsOf(socket);
    this.#all.set(ends, { socket });
    socket.once('close', () => this.#all.get(ends)?.socket === socket && this.#all.delete(ends));
    if (this.#all.size <= this.#max) return;
    for (const [key, caller] of this.#all) {
      if (caller.response?.writableEnded === false) continue;
      this.#all.delete(key);
      caller.socket.destroy();
      return;
    }
  }

  noteRequest(socket: Socket, response: ServerResponse): void {
    const ends = endsOf(socket);
    const caller = this.#all.get(ends);
    if (caller === undefined) return;
    caller.response = response;
    caller.since = undefined;
    this.#all.delete(ends);
    this.#all.set(ends, caller);
  }

  noteUpgrade(socket: Socket): void {
    this.#all.delete(endsOf(socket));
  }

  dropSlowSenders(): void {
    const atMs = performance.now();
    for (const caller of this.#all.values()) {
      const { socket, response, since } = caller;
      if (response?.req.complete !== false) continue;
      if (!since || socket.bytesRead - since.bytes >= leastRequestBytes)
        caller.since = { atMs, bytes: socket.bytesRead };
      else if (atMs - since.atMs > requestTimeoutMs) socket.destroy();
    }
  }

  dropAll(): void {
    for (const { socket } of this.#all.values()) socket.destroy();
  }
}

function endsOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress}`;
}

export async function listenOnSocket(
  host: string,
  port: number,
  onLink: (link: Link, from: string) => void,
  web: WebSettings = {},
): Promise<SocketServer> {
  const { onRequest = refuseRequest } = web;
  const server = makeServer(web);
  server.maxConnections = limits.maxConnections;
  // Without this, a caller that never sends a byte would keep its place for good.
  server.timeout = connectTimeoutMs;
  const callers = new Callers(web.onRequest ? maxHttpConnections : limits.maxHandshakes);
  server.on('connection', (socket) => callers.add(socket));
  server.on('request', (request, response) => {
    callers.noteRequest(request.socket, response);
    onRequest(request, response);
  });
  const upgrader = new WebSocketServer({ ...socketOptions, noServer: true, clientTracking: false });
  server.on('upgrade', (request, stream, head) => {
    callers.noteUpgrade(request.socket);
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

  const pacing = setInterval(() => callers.dropSlowSenders(), 2_000).unref();
  const bound = server.address() as AddressInfo;
  const address = formatAddress(bound.address, bound.port);
  return {
    address: web.tls ? address.replace('ws:', 'wss:') : address,
    isSpecific: bound.address !== '0.0.0.0' && bound.address !== '::',
    close: () =>
      new Promise((resolve) => {
        clearInterval(pacing);
        server.close(() => resolve());
        callers.dropAll();
      }),
  };
}
