// Runs a stored procedure, and serves what it asks for. Nothing that it is told depends on the machine.
import { decodeUtf8, encodeUtf8, utf8Length } from '../base/bytes.ts';
import { InvalidInputError, LimitError } from '../base/errors.ts';
import { formatBytes, limits } from '../base/limits.ts';
import { pagesOf } from '../base/range.ts';
import { excerpt, grouped, quoted } from '../base/words.ts';
import type { ControlOf } from './controls.ts';
import { GuestFailure } from './features/procedures/sandbox/sandbox.ts';
import { type Fields, parseFields, parseFlag, parseInteger } from './fields.ts';
import {
  describeKey,
  isReserved,
  parseKey,
  parseRange,
  procedureKey,
  type StateKey,
  userKey,
} from './keys.ts';
import { mutated } from './mutate.ts';
import { fromJson, type Json, toJson } from './tagged-json.ts';
import { parseMutation } from './transaction-json.ts';
import { decodeValue, isPlainObject, type Value } from './value.ts';
import type { Failure, Work } from './work.ts';

interface Reply {
  readonly requests: readonly Json[];
  /** Empty if it returned nothing. */
  readonly result?: readonly Json[];
  readonly error?: string;
}

export async function define(
  work: Work,
  { name, source }: ControlOf<'define'>,
): Promise<Failure | undefined> {
  const { result } = work;
  const failure = await new Run(work, []).perform(name, { source });
  work.result = result;
  if (failure === undefined) work.set(procedureKey(name), encodeUtf8(source));
  return failure;
}

const unknown = (name: string): Failure => `there is no procedure ${quoted(name)}`;

export async function undefine(
  work: Work,
  { name }: ControlOf<'undefine'>,
): Promise<Failure | undefined> {
  if ((await work.get(procedureKey(name))) === undefined) return unknown(name);
  work.set(procedureKey(name), null);
  return undefined;
}

export async function call(
  work: Work,
  { name, args, writes }: ControlOf<'call'>,
): Promise<Failure | undefined> {
  const source = await work.get(procedureKey(name));
  if (source === undefined) return unknown(name);
  return new Run(work, writes).perform(name, {
    source: decodeUtf8(source),
    args: boxed(args as Value | undefined),
  });
}

/** JSON has no `undefined`. */
function boxed(value: Value | undefined): Json[] {
  return value === undefined ? [] : [toJson(value)];
}

class Run {
  readonly #work: Work;
  readonly #writable: readonly StateKey[] | undefined;

  constructor(work: Work, writable: readonly StateKey[] | undefined) {
    this.#work = work;
    this.#writable = writable;
  }

  /** Without `args`, it only sees that the source is a function. */
  async perform(
    name: string,
    start: { source: string; args?: Json[] },
  ): Promise<Failure | undefined> {
    const guest = (await this.#work.origin.sandbox()).start(this.#work.usage);
    try {
      let reply = this.#read(guest.send(JSON.stringify({ start })));
      for (;;) {
        if (reply.error !== undefined)
          throw new GuestFailure(`threw: ${excerpt(String(reply.error), 500)}`);
        const answers: Json[] = [];
        for (const request of reply.requests)
          await this.#serve(fromJson(request) as Fields, answers);
        if (reply.result !== undefined) break;
        if (answers.length === 0)
          throw new GuestFailure('waits for something that will never come');
        reply = this.#read(guest.send(JSON.stringify({ answers })));
      }
      guest.end();
      this.#work.result = resultOf(reply.result[0]);
      return undefined;
    } catch (error) {
      const subject = `the procedure ${quoted(name)}`;
      if (error instanceof GuestFailure) return `${subject} ${error.message}`;
      if (error instanceof InvalidInputError || error instanceof LimitError)
        return `${subject} failed: ${error.message}`;
      throw error;
    }
  }

  /** A procedure shares its prototypes with the prelude, so a reply may have any shape. */
  #read(text: string): Reply {
    this.#count(0, text.length);
    try {
      const reply: Reply = JSON.parse(text);
      const isSound = reply.requests.every(isPlainObject) && Array.isArray(reply.result ?? []);
      if (isSound && reply.result !== null && typeof (reply.error ?? '') === 'string') return reply;
    } catch {
      // Worded below, and not by this machine's JSON.
    }
    throw new GuestFailure('broke the objects that it is run with');
  }

  async #serve(request: Fields, answers: Json[]): Promise<void> {
    const work = this.#work;
    this.#count(1, 0);
    if (request.list !== undefined) return void answers.push([await this.#list(request.list)]);
    if (request.get !== undefined || Object.keys(request).length === 0) {
      const bytes = await work.get(parseKey(request.get));
      this.#count(0, bytes?.length ?? 0);
      return void answers.push(boxed(bytes && decodeValue(bytes)));
    }
    const mutation = parseMutation(request, 'tx');
    const { kind, key } = mutation;
    const isPlain =
      kind === 'put' ||
      kind === 'delete' ||
      kind === 'patch' ||
      (kind === 'add' && !mutation.fromEscrow);
    if (!isPlain) throw new GuestFailure('may only put, delete, patch and add');
    this.#checkWritable(key);
    const stored = kind === 'put' || kind === 'delete' ? undefined : await work.get(key);
    const value = mutated(stored, mutation);
    if (typeof value === 'string') throw new GuestFailure(`failed: ${value}`);
    this.#count(0, stored?.length ?? 0);
    work.set(key, value);
  }

  /** Reserved keys must be named, so that whoever admits a call can tell from it alone that they are safe. */
  #checkWritable(key: StateKey): void {
    const prefixes = this.#writable?.filter((prefix) => key.startsWith(prefix));
    if (isReserved(key) && !prefixes?.some(isReserved))
      throw new GuestFailure(
        `wrote the reserved key ${describeKey(key)}, which is not under a reserved prefix in the call's "writes"`,
      );
    if (prefixes?.length === 0)
      throw new GuestFailure(`wrote ${describeKey(key)}, which is not under the call's "writes"`);
  }

  async #list(input: unknown): Promise<Json[]> {
    const given = parseFields(input, 'The options of list()', [
      'prefix',
      'gt',
      'gte',
      'lt',
      'lte',
      'reverse',
      'limit',
    ]);
    const scan = { ...parseRange(given), reverse: parseFlag(given.reverse, 'reverse') };
    const limit = given.limit === undefined ? undefined : parseInteger(given.limit, 'limit', 0);
    const entries: Json[] = [];
    for await (const page of pagesOf(this.#work, scan, limit)) {
      for (const [key, bytes] of page) {
        this.#count(1, key.length + bytes.length);
        entries.push({ key: toJson(userKey(key)), value: toJson(decodeValue(bytes)) });
      }
    }
    return entries;
  }

  #count(operations: number, bytes: number): void {
    const { usage } = this.#work;
    usage.operations += operations;
    usage.bytes += bytes;
    if (usage.operations > limits.maxProcedureOperations)
      throw new GuestFailure(
        `read and wrote more than ${grouped(limits.maxProcedureOperations)} keys`,
      );
    if (usage.bytes > limits.maxTransactionBytes)
      throw new GuestFailure(`read and wrote more than ${formatBytes(limits.maxTransactionBytes)}`);
  }
}

function resultOf(json: Json | undefined): string | undefined {
  if (json === undefined) return undefined;
  // Bounds its depth.
  fromJson(json);
  const text = JSON.stringify(json);
  if (utf8Length(text) <= limits.maxResultBytes) return text;
  throw new GuestFailure(`returned more than ${formatBytes(limits.maxResultBytes)}`);
}
