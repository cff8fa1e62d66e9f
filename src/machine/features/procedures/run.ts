// Runs a stored procedure, and serves what it asks for. Nothing that it is told depends on the machine.

import { utf8Length } from '../../../base/bytes.ts';
import { InvalidInputError, LimitError } from '../../../base/errors.ts';
import { readJson } from '../../../base/json.ts';
import { limits } from '../../../base/limits.ts';
import { pagesOf } from '../../../base/range.ts';
import type { Reason } from '../../../base/reason.ts';
import type { Work } from '../../feature.ts';
import type { Fields } from '../../fields.ts';
import { parseFields, parseFlag, parseInteger } from '../../fields.ts';
import { sampleLength } from '../../key-reasons.ts';
import type { StateKey } from '../../keys.ts';
import { isReserved, parseKey, parseRange, userKey } from '../../keys.ts';
import { isFailure, mutated } from '../../mutate.ts';
import type { Json } from '../../tagged-json.ts';
import { fromJson, toJson } from '../../tagged-json.ts';
import { isPlainMutation } from '../../transaction.ts';
import type { Value } from '../../value.ts';
import { decodeValue, isPlainObject } from '../../value.ts';
import type { RunReason } from './reasons.ts';
import { maxMessageLength } from './reasons.ts';
import { GuestFailure } from './sandbox/guest.ts';

interface Reply {
  readonly requests: readonly Json[];
  /** Empty if it returned nothing. */
  readonly result?: readonly Json[];
  readonly error?: string;
}

const failure = (reason: RunReason): Error => new GuestFailure(reason);

/** JSON has no `undefined`. */
export function boxed(value: Value | undefined): Json[] {
  return value === undefined ? [] : [toJson(value)];
}

export class ProcedureRun {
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
  ): Promise<Reason | undefined> {
    const guest = (await this.#work.origin.sandbox()).start(this.#work.usage);
    try {
      let reply = this.#read(guest.send(JSON.stringify({ start })));
      for (;;) {
        if (reply.error !== undefined)
          throw failure({
            code: 'procedure-threw',
            message: String(reply.error).slice(0, maxMessageLength + 1),
          });
        const answers: Json[] = [];
        for (const request of reply.requests)
          await this.#checking(request, () => this.#serve(fromJson(request) as Fields, answers));
        if (reply.result !== undefined) break;
        if (answers.length === 0) throw failure({ code: 'procedure-stuck' });
        reply = this.#read(guest.send(JSON.stringify({ answers })));
      }
      guest.end();
      const [result] = reply.result;
      this.#work.result = await this.#checking(result, () => resultOf(result));
      return undefined;
    } catch (error) {
      if (!(error instanceof GuestFailure)) throw error;
      return { ...error.reason, name };
    }
  }

  /** Turns the errors for malformed input into the procedure's failure. */
  async #checking<T>(input: Json | undefined, use: () => T | Promise<T>): Promise<T> {
    try {
      return await use();
    } catch (error) {
      if (!(error instanceof InvalidInputError || error instanceof LimitError)) throw error;
      const { edition, turn } = this.#work.context;
      // The errors' words may change between releases, so from edition 2 they stay out of what replicas must agree on.
      const detail =
        edition === 1 || !turn?.isFinal
          ? { message: error.message }
          : { request: outlineOfRequest(input) };
      throw failure({ code: 'procedure-bad-request', ...detail });
    }
  }

  /** A procedure shares its prototypes with the prelude, so a reply may have any shape. */
  #read(text: string): Reply {
    this.#count(0, text.length);
    try {
      const reply: Reply = readJson(text) as Reply;
      const isSound = reply.requests.every(isPlainObject) && Array.isArray(reply.result ?? []);
      if (isSound && reply.result !== null && typeof (reply.error ?? '') === 'string') return reply;
    } catch {
      // Worded below, and not by this machine's JSON.
    }
    throw failure({ code: 'procedure-broken' });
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
    const mutation = work.executor.parseMutation(request, 'tx', work.context.edition);
    if (!isPlainMutation(mutation)) throw failure({ code: 'procedure-mutation' });
    const { kind, key } = mutation;
    this.#checkWritable(key);
    const stored = kind === 'put' || kind === 'delete' ? undefined : await work.get(key);
    const value = mutated(stored, mutation);
    if (isFailure(value)) throw failure({ code: 'procedure-failed', cause: value });
    this.#count(0, stored?.length ?? 0);
    work.set(key, value);
  }

  /** Reserved keys must be named, so that whoever admits a call can tell from it alone that they are safe. */
  #checkWritable(key: StateKey): void {
    const prefixes = this.#writable?.filter((prefix) => key.startsWith(prefix));
    if (isReserved(key) && !prefixes?.some(isReserved))
      throw failure({ code: 'procedure-reserved-key', key });
    if (prefixes?.length === 0) throw failure({ code: 'procedure-outside-writes', key });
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
      throw failure({ code: 'procedure-limit', limit: 'keys' });
    if (usage.bytes > limits.maxTransactionBytes)
      throw failure({ code: 'procedure-limit', limit: 'bytes' });
  }
}

/** The request's own fields, with what is short enough of their values. It may be nested too deeply to print whole. */
function outlineOfRequest(input: Json | undefined): string {
  const fields = Object.entries(isPlainObject(input) ? input : {}).map(([name, value]) => [
    name,
    typeof value === 'object' && value !== null ? '…' : value,
  ]);
  return JSON.stringify(Object.fromEntries(fields)).slice(0, sampleLength);
}

function resultOf(json: Json | undefined): string | undefined {
  if (json === undefined) return undefined;
  // Bounds its depth.
  fromJson(json);
  const text = JSON.stringify(json);
  if (utf8Length(text) <= limits.maxResultBytes) return text;
  throw failure({ code: 'procedure-limit', limit: 'result' });
}
