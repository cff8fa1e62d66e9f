// The transport of remote calls between members. Members of every version must understand each
// other, so the messages here are part of the wire format: see docs/formats.md.
import { Reader, Writer } from '../../base/codec.ts';
import type { Environment } from '../../base/environment.ts';
import { ProtocolError, UnreachableError, VersionError } from '../../base/errors.ts';
import { readJson } from '../../base/json.ts';
import { RpcClient } from '../../rpc/client.ts';
import { type ErrorCodec, errorCodec, type PackedError } from '../../rpc/errors.ts';
import type { Reply, Request } from '../../rpc/messages.ts';
import { RpcServer } from '../../rpc/server.ts';
import type { Link } from '../../sync/link.ts';
import { Deadline } from '../deadline.ts';
import { GivenUp, Moved } from '../hosting/endpoint.ts';

export const callsService = 'calls';
/** The server waits this much longer than the caller, who can better explain a timeout. */
const graceMs = 1_000;

/** A call has no cancel and no events: it ends by its timeout, and a watch is polled. */
interface WireCall {
  /** Absent if no answer is wanted. */
  readonly number?: number;
  readonly name: string;
  readonly input: unknown;
  readonly timeoutMs: number;
}

interface WireAnswer {
  readonly number: number;
  readonly result?: unknown;
  readonly failure?: unknown;
}

/** JSON, in which each byte array is replaced by its index in a list that follows the text. */
function encode(message: WireCall | WireAnswer): Uint8Array {
  const attached: Uint8Array[] = [];
  const text = JSON.stringify(message, function (this: Record<string, unknown>, name, value) {
    const raw = this[name];
    return raw instanceof Uint8Array ? { '\0': attached.push(raw) - 1 } : value;
  });
  const writer = new Writer().text(text);
  return writer.list(attached, (bytes) => writer.bytes(bytes)).finish();
}

function decode<T>(bytes: Uint8Array): T {
  const reader = new Reader(bytes, 'call');
  const text = reader.text(bytes.length);
  const attached = reader.list(bytes.length, () => reader.bytes(bytes.length));
  return readJson(text, (value) => {
    const place = (value as { '\0'?: number } | null)?.['\0'];
    return place === undefined ? value : attached[place];
  });
}

/** These describe the answering member, not the call. The caller sees it as unreachable, and tries another. */
const memberFaults: ReadonlySet<string> = new Set([
  'CLOSED',
  'ABORTED',
  'STORAGE',
  'DAMAGED',
  'DIVERGED',
  'COPIED',
  'REMOVED',
  'FEED_FORKED',
]);

const libraryErrors = errorCodec((message) => new ProtocolError(message));

const errors: ErrorCodec<{ moved: Moved } | { isGivenUp: true } | PackedError> = {
  pack(error) {
    if (error instanceof Moved) return { moved: { ...error } };
    if (error instanceof GivenUp) return { isGivenUp: true };
    const { code = 'PROTOCOL', message, ...rest } = libraryErrors.pack(error);
    return memberFaults.has(code)
      ? { code: 'PEER_UNREACHABLE', message }
      : { code, message, ...rest };
  },
  unpack(failure) {
    if ('moved' in failure) return new Moved(failure.moved);
    return 'message' in failure ? libraryErrors.unpack(failure) : new GivenUp();
  },
};

/** Makes calls to one other member, over one link. */
export class MemberClient {
  readonly #client: RpcClient;

  constructor(link: Link) {
    const send = (request: Request): void => {
      if (request.kind === 'cancel') return;
      const { id: number, name, input, timeoutMs = 0 } = request;
      link.send(encode({ number, name, input, timeoutMs: timeoutMs + graceMs }));
    };
    this.#client = new RpcClient({ send, errors, activity: 'waiting for a shard' });
    this.#listen(link).catch((error: Error) => {
      link.close();
      this.#client.end(error);
    });
  }

  get isOpen(): boolean {
    return !this.#client.hasEnded;
  }

  async call<T>(name: string, input: unknown, { leftMs, signal }: Deadline): Promise<T> {
    if (!this.isOpen) throw new UnreachableError('The way to that member is broken.');
    return (await this.#client.call(name, input, { timeoutMs: leftMs, signal })) as T;
  }

  notify(name: string, input: unknown): void {
    this.#client.notify(name, input);
  }

  async #listen(link: Link): Promise<never> {
    for (;;) {
      const {
        number: id,
        result: value,
        failure: error,
      } = decode<WireAnswer>(await link.receive());
      const { handle } = (value ?? {}) as { handle?: number };
      // Nobody else would release a view or a watch that was opened for a caller who has timed out.
      if (handle !== undefined && !this.#client.awaits(id)) this.notify('release', handle);
      this.#client.receive(error ? { kind: 'error', id, error } : { kind: 'result', id, value });
    }
  }
}

export type Handlers = Record<string, (input: never, deadline: Deadline) => unknown>;

/** Resolves when the link has ended. */
export async function answerCalls(
  link: Link,
  handlers: Handlers,
  environment: Environment,
): Promise<void> {
  const send = (reply: Reply): void => {
    const answer = reply.kind === 'error' ? { failure: reply.error } : { result: reply.value };
    link.send(encode({ number: reply.id, ...answer }));
  };
  const server = new RpcServer({ send, errors }, (name, input, { signal, timeoutMs }) => {
    if (!Object.hasOwn(handlers, name))
      throw new VersionError(`A member runs a Quorate that lacks "${name}". Upgrade it.`);
    return Deadline.during(
      { environment, closing: signal },
      timeoutMs,
      undefined,
      async (deadline) => handlers[name]?.(input as never, deadline),
    );
  });
  try {
    for (;;) {
      const { number: id, name, input, timeoutMs } = decode<WireCall>(await link.receive());
      server.receive({ kind: 'call', id, name, input, timeoutMs });
    }
  } catch (error) {
    link.close();
    server.end(error);
  }
}
