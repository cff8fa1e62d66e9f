// The routes for bounds, counters, escrow, leases and procedures.
import { InvalidInputError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { definitionOf } from '../database/coordination/procedures.ts';
import type { BoundOptions, SubscribeOptions } from '../database/coordination/types.ts';
import type { Receipt } from '../database/types.ts';
import { type Fields, parseChoice, parseFields } from '../machine/fields.ts';
import { fromJson } from '../machine/tagged-json.ts';
import type { MutationJson } from '../machine/transaction-json.ts';
import { textOf } from './bodies.ts';
import type { Call } from './call.ts';
import { clientOf, fenceOf } from './client.ts';
import { streamEvents } from './event-stream.ts';
import { parseJson } from './json-text.ts';
import { httpLimits } from './limits.ts';
import { decodeKey, decodeText } from './query.ts';
import { jsonText } from './reads.ts';
import { retryIdOf, submitMutation, write } from './writes.ts';

const maxOptionsBytes = 4 * limits.maxProcedureBytes;
/** A lease is of no use before it is committed. */
const leaseWaitMs = 10_000;

const fieldsOf = (body: Buffer, allowed: readonly string[]): Fields =>
  parseFields(fromJson(parseJson(textOf(body), 'The body')), 'The body', allowed);

function mutate(
  call: Call,
  mutationOf: (body: Buffer) => MutationJson,
  defaultWaitMs?: number,
): Promise<void> {
  const submit = (body: Buffer): { receipt: Promise<Receipt> } => ({
    receipt: submitMutation(call, mutationOf(body)),
  });
  return write(call, httpLimits.maxValueBodyBytes, submit, defaultWaitMs);
}

export function listing(
  name: string,
  list: (db: Call['db']) => Promise<object[]>,
): (call: Call) => Promise<void> {
  return async ({ db, exchange }) =>
    exchange.sendJsonText(200, jsonText({ [name]: await list(db) }));
}

export function putBound(call: Call): Promise<void> {
  return write(call, maxOptionsBytes, (body) => {
    const options = fieldsOf(body, [
      'numerical',
      'unit',
      'order',
      'stalenessMs',
      'eager',
      'timeoutMs',
      'writers',
      'at',
    ]);
    return { receipt: call.db.bounds.set(decodeKey(call.argument), options as BoundOptions) };
  });
}

export const deleteBound = (call: Call): Promise<void> =>
  mutate(call, () => ({ unbound: decodeKey(call.argument) }));

export function postEscrow(call: Call): Promise<void> {
  return write(call, maxOptionsBytes, (body) => {
    const given = fieldsOf(body, ['take', 'min', 'max', 'return', 'give', 'to', 'add']);
    const action = parseChoice(given, 'The body', ['take', 'return', 'give', 'add']);
    parseFields(given, 'The body', [
      action,
      ...{ take: ['min', 'max'], give: ['to'], return: [], add: [] }[action],
    ]);
    const [key, amount, id] = [
      decodeKey(call.argument),
      given[action] as number,
      retryIdOf(call.exchange),
    ];
    const { client } = clientOf(call);
    if (action === 'give')
      return { receipt: client.escrow.give(key, amount, given.to as string, { id }) };
    if (action === 'return')
      return {
        receipt: client.escrow.return(key, given.return === 'all' ? undefined : amount, { id }),
      };
    const { min, max } = given as { min?: number; max?: number };
    return {
      receipt: submitMutation(
        call,
        action === 'take'
          ? { takeEscrow: key, amount, min, max }
          : { add: key, by: amount, escrow: true },
      ),
    };
  });
}

export function postLease(call: Call): Promise<void> {
  const leaseOf = (body: Buffer): MutationJson => {
    const { key, ...terms } = fieldsOf(body, ['key', 'prefix', 'ttlMs', 'owner']);
    if (key === undefined) throw new InvalidInputError('The body needs a "key" and a "ttlMs".');
    return { lease: key, owner: call.db.name, ...terms } as MutationJson;
  };
  return mutate(call, leaseOf, leaseWaitMs);
}

export const renewLease = (call: Call): Promise<void> =>
  mutate(call, () => ({ renew: fenceOf(call.argument) }), leaseWaitMs);
export const releaseLease = (call: Call): Promise<void> =>
  mutate(call, () => ({ release: fenceOf(call.argument) }));
export const putProcedure = (call: Call): Promise<void> =>
  mutate(call, (body) => definitionOf(decodeText(call.argument), textOf(body)));
export const deleteProcedure = (call: Call): Promise<void> =>
  mutate(call, () => ({ undefine: decodeText(call.argument) }));

export function callProcedure(call: Call): Promise<void> {
  return mutate(call, (body) => {
    const args = body.length === 0 ? undefined : fromJson(parseJson(textOf(body), 'The body'));
    const writes = call.query.text('writes');
    return {
      call: decodeText(call.argument),
      args,
      writes: writes === undefined ? undefined : [writes],
    };
  });
}

export async function getCounter({
  db,
  exchange,
  query,
  argument,
  checkToken,
}: Call): Promise<void> {
  const options = {
    within: query.margin('within'),
    timeoutMs: query.durationMs('timeout'),
    signal: exchange.signal,
  };
  const estimate = await db.bounds.read(decodeKey(argument), options);
  checkToken();
  exchange.sendJson(200, estimate);
}

export async function streamCounter({
  db,
  exchange,
  query,
  argument,
  checkToken,
}: Call): Promise<void> {
  const options: SubscribeOptions = {
    within: query.margin('within'),
    method: query.choice('method', ['partition', 'share']),
    rebalance: !query.flag('fixed'),
    eager: query.flag('eager'),
    leaseMs: query.durationMs('lease'),
    timeoutMs: query.durationMs('timeout'),
    signal: exchange.signal,
  };
  const subscription = await db.bounds.subscribe(decodeKey(argument), options);
  await streamEvents(exchange, checkToken, async (stream) => {
    try {
      for await (const value of subscription)
        await stream.send('value', '', JSON.stringify({ value, within: options.within }));
    } finally {
      await subscription.close();
    }
  });
}
