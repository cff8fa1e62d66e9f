// The routes that read keys and rejections.
import { AbortError, InvalidInputError } from '../base/errors.ts';
import { quoted } from '../base/words.ts';
import type { Reader } from '../database/reader.ts';
import type { RangeOptions } from '../database/types.ts';
import { describeKey, type Key, parseKey } from '../machine/keys.ts';
import { toJson } from '../machine/tagged-json.ts';
import type { Value } from '../machine/value.ts';
import { bytesType } from './bodies.ts';
import type { Call } from './call.ts';
import { clientOf } from './client.ts';
import { HttpError } from './errors.ts';
import { etagOf, matches, mismatch } from './etags.ts';
import type { Exchange } from './exchange.ts';
import { httpLimits } from './limits.ts';
import { decodeKey, decodeText } from './query.ts';

const defaultFreshMs = 10_000;

/** A value, or a record that holds values, as tagged JSON. */
export function jsonText(data: Value | object): string {
  return JSON.stringify(toJson(data as Value));
}

export async function getKey(call: Call): Promise<void> {
  const { exchange } = call;
  const key = decodeKey(call.argument);
  const entry = await inView(call, (reader, signal) => reader.entry(key, { signal }));
  if (entry === undefined)
    throw new HttpError('NOT_FOUND', `There is no key ${describeKey(parseKey(key))}.`);
  const { value, committed } = entry;
  const etag = etagOf(value);
  const ifMatch = exchange.header('if-match');
  if (ifMatch !== undefined && !matches(ifMatch, etag)) throw mismatch(ifMatch);
  exchange.headers.push('etag', etag, 'quorate-committed', String(committed));
  const ifNoneMatch = exchange.header('if-none-match');
  if (ifNoneMatch !== undefined && matches(ifNoneMatch, etag)) exchange.sendEmpty(304);
  else if (value instanceof Uint8Array && exchange.header('accept')?.includes(bytesType))
    exchange.send(200, bytesType, value);
  else exchange.sendJsonText(200, jsonText(value));
}

export async function listKeys(call: Call): Promise<void> {
  const { exchange, query } = call;
  const reverse = query.flag('reverse');
  const limit = query.limit();
  const range = rangeAfter(query.range(), query.text('after'), reverse);
  const { items, last } = await inView(call, (reader, signal) =>
    readPage(
      exchange,
      reader.list<Value, Key>({ ...range, reverse, limit: limit + 1, signal }),
      limit,
    ),
  );
  sendPage(exchange, 'entries', items, last && Buffer.from(last.key).toString('base64url'));
}

export async function listRejections({ db, exchange, query }: Call): Promise<void> {
  const after = query.text('after');
  async function* rest(): ReturnType<typeof db.rejections> {
    let isPast = after === undefined;
    for await (const rejection of db.rejections()) {
      if (isPast) yield rejection;
      else isPast = rejection.id === after;
    }
    if (!isPast) throw noRejection(after ?? '');
  }
  const { items, last } = await readPage(exchange, rest(), query.limit());
  sendPage(exchange, 'rejections', items, last?.id);
}

export async function dismissRejection({ db, exchange, argument }: Call): Promise<void> {
  const id = decodeText(argument);
  if (!(await db.dismiss(id))) throw noRejection(id);
  exchange.sendJson(200, { dismissed: id });
}

function noRejection(id: string): HttpError {
  return new HttpError(
    'NOT_FOUND',
    `There is no rejection with the id ${quoted(id)}. It may have been dismissed; list them again.`,
  );
}

async function inView<T>(
  call: Call,
  read: (reader: Reader, signal?: AbortSignal) => Promise<T>,
): Promise<T> {
  const { exchange, query } = call;
  const view = query.choice('view', ['tentative', 'local', 'committed', 'fresh']) ?? 'tentative';
  const waitMs = query.durationMs('wait') ?? defaultFreshMs;
  const { client, signal } = clientOf(call);
  if (view !== 'fresh') {
    const result = await read(view === 'tentative' ? client : client[view], signal);
    if (signal) call.checkToken();
    return result;
  }
  const controller = new AbortController();
  const timer = setTimeout(() => controller.abort(), waitMs);
  exchange.onCancel = () => controller.abort();
  try {
    const result = await read(client.fresh, controller.signal);
    call.checkToken();
    return result;
  } catch (error) {
    if (!(error instanceof AbortError)) throw error;
    const message = `No quorum confirmed the read in ${waitMs / 1_000} s. /v1/status says whom this replica waits for; view=committed needs nobody.`;
    throw exchange.cancelled ?? new HttpError('TIMED_OUT', message);
  } finally {
    clearTimeout(timer);
  }
}

/** The cursor is the last key of a page, in a form that any bytes survive. */
function rangeAfter(
  range: RangeOptions,
  cursor: string | undefined,
  reverse: boolean,
): RangeOptions {
  if (cursor === undefined) return range;
  const key = Buffer.from(cursor, 'base64url');
  if (key.toString('base64url') !== cursor) {
    throw new InvalidInputError(
      `"after" takes the "next" of an earlier page, not ${quoted(cursor)}. To start after a key, use "gt".`,
    );
  }
  const side = reverse ? 'lt' : 'gt';
  const bound = range[side];
  const isWithin = bound === undefined || key.compare(Buffer.from(bound)) === (reverse ? -1 : 1);
  return isWithin ? { ...range, [side]: key } : range;
}

/** `last` is given only if more follow it. */
async function readPage<T extends object>(
  exchange: Exchange,
  source: AsyncIterable<T>,
  limit: number,
): Promise<{ items: string[]; last?: T | undefined }> {
  const items: string[] = [];
  let bytes = 0;
  let last: T | undefined;
  for await (const item of source) {
    if (items.length === limit || bytes >= httpLimits.maxPageBytes) return { items, last };
    const text = jsonText(item);
    const size = Buffer.byteLength(text);
    exchange.hold(size);
    bytes += size;
    items.push(text);
    last = item;
  }
  return { items };
}

function sendPage(
  exchange: Exchange,
  name: string,
  items: string[],
  next: string | undefined,
): void {
  const tail = next === undefined ? '' : `,"next":${JSON.stringify(next)}`;
  exchange.sendJsonText(200, `{"${name}":[${items.join(',')}]${tail}}`);
}
