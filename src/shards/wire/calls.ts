// Requests and answers between members. Each is JSON, with its bytes set apart.
import { setMaxListeners } from 'node:events';
import { Reader, Writer } from '../../base/codec.ts';
import {
  errorFromCode,
  messageOf,
  QuorateError,
  UnreachableError,
  VersionError,
} from '../../base/errors.ts';
import { type Deferred, deferred } from '../../base/waiting.ts';
import type { Link } from '../../sync/link.ts';
import { GivenUp, Moved } from '../hosting/port.ts';
import { Patience, type Setting } from '../patience.ts';

export const callsService = 'calls';
/** The caller gives up first, as it knows whom to blame. */
const graceMs = 1_000;

function encode(message: unknown): Uint8Array {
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
  return JSON.parse(text, (_, value) =>
    value?.['\0'] === undefined ? value : attached[value['\0']],
  );
}

interface Request {
  /** Absent if no answer is wanted. */
  readonly number?: number;
  readonly name: string;
  readonly input: unknown;
  readonly timeoutMs: number;
}

type Failure = { moved: Moved } | { isGivenUp: true } | { code: string; message: string };

interface Answer {
  readonly number: number;
  readonly result?: unknown;
  readonly failure?: Failure;
}

/** The troubles of the member that was asked are not the asker's, who can try another. */
const itsOwn = new Set([
  'CLOSED',
  'ABORTED',
  'STORAGE',
  'DAMAGED',
  'COPIED',
  'REMOVED',
  'FEED_FORKED',
]);

export function failureOf(error: unknown): Failure {
  if (error instanceof Moved) return { moved: { ...error } };
  if (error instanceof GivenUp) return { isGivenUp: true };
  const code = error instanceof QuorateError ? error.code : 'PROTOCOL';
  return { code: itsOwn.has(code) ? 'PEER_UNREACHABLE' : code, message: messageOf(error) };
}

function errorOf(failure: Failure): Error {
  if ('moved' in failure) return new Moved(failure.moved);
  return 'code' in failure ? errorFromCode(failure.code, failure.message) : new GivenUp();
}

/** The calling end of one link. */
export class Line {
  isOpen = true;
  readonly #link: Link;
  readonly #waiting = new Map<number, Deferred<unknown>>();
  #calls = 0;

  constructor(link: Link) {
    this.#link = link;
    void this.#listen();
  }

  async call<T>(name: string, input: unknown, patience: Patience): Promise<T> {
    if (!this.isOpen) throw new UnreachableError('The way to that member is broken.');
    const number = this.#calls++;
    const answer = deferred<unknown>();
    this.#waiting.set(number, answer);
    this.#link.send(encode({ number, name, input, timeoutMs: patience.leftMs + graceMs }));
    return (await patience.wait(answer.promise).finally(() => this.#waiting.delete(number))) as T;
  }

  tell(name: string, input: unknown): void {
    this.#link.send(encode({ name, input, timeoutMs: graceMs }));
  }

  async #listen(): Promise<void> {
    try {
      for (;;) {
        const { number, result, failure } = decode<Answer>(await this.#link.receive());
        const { handle } = (result ?? {}) as { handle?: number };
        // A view that was opened for a caller who has given up.
        if (!this.#waiting.has(number) && handle !== undefined) this.tell('release', handle);
        if (failure) this.#waiting.get(number)?.reject(errorOf(failure));
        else this.#waiting.get(number)?.resolve(result);
      }
    } catch (error) {
      this.isOpen = false;
      this.#link.close();
      for (const answer of this.#waiting.values()) answer.reject(error);
    }
  }
}

export type Handlers = Record<string, (input: never, patience: Patience) => unknown>;

/** Resolves when the link has ended. */
export async function answerCalls(link: Link, handlers: Handlers, setting: Setting): Promise<void> {
  const ended = new AbortController();
  const answer = async ({ number, name, input, timeoutMs }: Request): Promise<void> => {
    const outcome = await Patience.during(
      { ...setting, closing: ended.signal },
      timeoutMs,
      undefined,
      async (patience) => {
        if (!Object.hasOwn(handlers, name))
          throw new VersionError(`A member runs a Quorate that lacks "${name}". Upgrade it.`);
        return handlers[name]?.(input as never, patience);
      },
    ).then(
      (result) => ({ result }),
      (error: unknown) => ({ failure: failureOf(error) }),
    );
    if (number !== undefined) link.send(encode({ number, ...outcome }));
  };
  setMaxListeners(0, ended.signal);
  try {
    for (;;) void answer(decode<Request>(await link.receive()));
  } catch (error) {
    link.close();
    ended.abort(error);
  }
}
