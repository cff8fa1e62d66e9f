// The transport of remote calls between commands. The holder greets, and then the connection carries
// one call. So the socket's own back-pressure paces a stream, and hanging up cancels it.
import type { Socket } from 'node:net';
import { deserialize, serialize } from 'node:v8';
import { LimitError, ProtocolError } from '../../base/errors.ts';
import { FileError } from '../../files/errors.ts';
import { type ErrorCodec, errorCodec } from '../../rpc/errors.ts';
import type { Reply, Request } from '../../rpc/messages.ts';
import { CommandError } from '../failure.ts';
import { HolderGoneError } from './handle.ts';

/** Commands of different versions refuse each other. Raise it when a message or a call changes its shape. */
export const wireVersion = 3;

/** Every version must be able to read this, so that it can tell the user which process to restart. */
export interface Greeting {
  version: number;
  pid: number;
  /** The holder is `serve`, which keeps the store until it is stopped. */
  serving: boolean;
}

/** The last message of a holder that is leaving, whether or not it has read the call yet. */
export interface Goodbye {
  kind: 'goodbye';
  handedOver: boolean;
}

export const commandErrors: ErrorCodec = errorCodec(
  (message) => new CommandError('FAILED', message),
  { FileError, HolderGoneError },
);

const headerBytes = 4;
/** Far above the largest transaction, however it is encoded. */
const maxMessageBytes = 128 * 1024 * 1024;

function checkLength(length: number): void {
  if (length > maxMessageBytes) throw new LimitError('The request is too large. Split it up.');
}

/** False if the socket wants to drain before more is sent. */
export function send(socket: Socket, message: Greeting | Request | Reply | Goodbye): boolean {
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
