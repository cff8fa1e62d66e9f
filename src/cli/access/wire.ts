// One connection carries one request: the holder greets, the other side asks, the holder replies.
// So the socket's own back-pressure paces a stream, and hanging up cancels it.
import type { Socket } from 'node:net';
import { deserialize, serialize } from 'node:v8';
import { LimitError, ProtocolError } from '../../base/errors.ts';
import type { CallName, StreamName } from './route.ts';

export const wireVersion = 2;

export interface Greeting {
  version: number;
  pid: number;
  /** The holder is `serve`, which keeps the store until it is stopped. */
  serving: boolean;
}

export type Request =
  | { type: 'call'; name: CallName; input: unknown }
  | { type: 'stream'; name: StreamName; input: unknown }
  | { type: 'hand-over' }
  /** Even `serve` obeys. It stays away until this connection closes. */
  | { type: 'step-aside' };

export type Reply =
  | { type: 'item'; item: unknown }
  | { type: 'done'; result?: unknown }
  /** `code` is absent if the error was not the library's own. */
  | { type: 'failed'; code?: string; message: string }
  | { type: 'gone'; handedOver: boolean };

const headerBytes = 4;
/** Far above the largest transaction, however it is encoded. */
const maxMessageBytes = 128 * 1024 * 1024;

function checkLength(length: number): void {
  if (length > maxMessageBytes) throw new LimitError('The request is too large. Split it up.');
}

/** False if the socket wants to drain before more is sent. */
export function send(socket: Socket, message: Greeting | Request | Reply): boolean {
  // V8's format carries bytes, dates and big integers as they are.
  const body = serialize(message);
  checkLength(body.length);
  const frame = Buffer.allocUnsafe(headerBytes + body.length);
  frame.writeUInt32BE(body.length);
  body.copy(frame, headerBytes);
  // Messages sent in one turn share a system call.
  if (socket.writableCorked === 0) {
    socket.cork();
    process.nextTick(() => socket.uncork());
  }
  return socket.write(frame);
}

/** The messages that arrive. A broken connection ends them as a closed one does. */
export async function* receive(socket: Socket): AsyncGenerator<unknown, void> {
  let chunks: Buffer[] = [];
  let heldBytes = 0;
  let neededBytes = headerBytes;
  for await (const chunk of chunksOf(socket)) {
    chunks.push(chunk);
    heldBytes += chunk.length;
    if (heldBytes < neededBytes) continue;
    let rest = Buffer.concat(chunks);
    for (;;) {
      const length = rest.length < headerBytes ? 0 : rest.readUInt32BE();
      checkLength(length);
      neededBytes = headerBytes + length;
      if (rest.length < neededBytes) break;
      yield decode(rest.subarray(headerBytes, neededBytes));
      rest = rest.subarray(neededBytes);
    }
    chunks = [rest];
    heldBytes = rest.length;
  }
}

function decode(body: Buffer): object {
  let cause: unknown;
  try {
    const message: unknown = deserialize(body);
    if (typeof message === 'object' && message !== null) return message;
  } catch (error) {
    cause = error;
  }
  throw new ProtocolError(
    'A message from another quorate command cannot be read. Run both with the same Quorate and Node.',
    { cause },
  );
}

async function* chunksOf(socket: Socket): AsyncGenerator<Buffer, void> {
  try {
    yield* socket;
  } catch {
    // Both ends notice what is missing: a request, or the last reply.
  }
}
