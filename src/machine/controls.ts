// The mutations that act on escrow, leases, procedures, bounds and gates. They are rare, so each is stored as its JSON.
import { isWellFormed, utf8Length } from '../base/bytes.ts';
import { InvalidInputError, LimitError } from '../base/errors.ts';
import { formatBytes, limits } from '../base/limits.ts';
import { describeInput, quoted } from '../base/words.ts';
import type { FeedId } from '../consensus/ids.ts';
import { type Bound, type BoundJson, describeBound, formatBound, parseBound } from './bound.ts';
import {
  type Fields,
  parseFields,
  parseFlag,
  parseHexId,
  parseInteger,
  parseList,
} from './fields.ts';
import { type Gate, gateFields, parseGate } from './gate.ts';
import { describeKey, type Key, parseKey, parsePrefix, type StateKey, schemaKey } from './keys.ts';
import { encodeValue } from './value.ts';

export type ControlJson =
  /** With `min`, which is 0 unless given, for taking from the counter; with `max`, for adding to it. */
  | { takeEscrow: Key; amount: number; min?: number; max?: number }
  | { returnEscrow: Key; amount: number }
  /** `to` is a member's id. */
  | { giveEscrow: Key; amount: number; to: string }
  | { lease: Key; prefix?: boolean; ttlMs: number; owner?: string }
  | { renew: number }
  | { release: number }
  | { expire: number; renewals: number }
  | { define: string; source: string }
  | { undefine: string }
  /** With `writes`, the procedure may change only keys under those prefixes. */
  | { call: string; args?: unknown; writes?: readonly Key[] }
  | { bound: BoundJson }
  | { unbound: Key }
  | { allow: string; to: string; parts: number };

type Act =
  | { kind: 'takeEscrow'; counter: StateKey; amount: number; limit: number; direction: 1 | -1 }
  | { kind: 'returnEscrow'; counter: StateKey; amount: number }
  | { kind: 'giveEscrow'; counter: StateKey; amount: number; to: FeedId }
  | { kind: 'lease'; target: StateKey; isPrefix: boolean; ttlMs: number; owner: string }
  | { kind: 'renew' | 'release'; fence: number }
  | { kind: 'expire'; fence: number; renewals: number }
  | { kind: 'define'; name: string; source: string }
  | { kind: 'undefine'; name: string }
  | { kind: 'call'; name: string; args: unknown; writes: readonly StateKey[] | undefined }
  | { kind: 'bound'; bound: Bound }
  | { kind: 'unbound'; prefix: StateKey }
  | { kind: 'allow'; id: string; to: FeedId; parts: number }
  | { kind: 'gate'; gate: Gate };

export type Control = Readonly<Act> & {
  /** Always `schemaKey`: it names no key of the user's. */
  readonly key: StateKey;
  /** The JSON, encoded. */
  readonly value: Uint8Array;
};

export type ControlOf<Kind extends Control['kind']> = Control & { readonly kind: Kind };

/** What each takes beside the field of its own name. */
const controlFields: Record<Control['kind'], readonly string[]> = {
  takeEscrow: ['amount', 'min', 'max'],
  returnEscrow: ['amount'],
  giveEscrow: ['amount', 'to'],
  lease: ['prefix', 'ttlMs', 'owner'],
  renew: [],
  release: [],
  expire: ['renewals'],
  define: ['source'],
  undefine: [],
  call: ['args', 'writes'],
  bound: [],
  unbound: [],
  allow: ['to', 'parts'],
  gate: gateFields,
};

export const controlKinds: readonly Control['kind'][] = Object.keys(
  controlFields,
) as Control['kind'][];

export function isControl(mutation: { readonly kind: string }): mutation is Control {
  return Object.hasOwn(controlFields, mutation.kind);
}

export function parseControl(kind: Control['kind'], input: unknown, at: string): Control {
  const given = parseFields(input, at, [kind, ...controlFields[kind]]);
  const act = parseAct(kind, given);
  const json = act.kind === 'bound' ? { bound: formatBound(act.bound) } : given;
  return { ...act, key: schemaKey, value: encodeValue(json, kind === 'call' ? 'The call' : at) };
}

function parseAct(kind: Control['kind'], given: Fields): Act {
  const subject = given[kind];
  const positive = (name: string): number => parseInteger(given[name], name, 1);
  const member = (): FeedId => parseHexId(given.to, 'to') as FeedId;
  switch (kind) {
    case 'takeEscrow': {
      if (given.min !== undefined && given.max !== undefined)
        throw new InvalidInputError('Escrow goes one way. Give "min" or "max", not both.');
      const side = given.max === undefined ? 'min' : 'max';
      const limit = parseInteger(given[side] ?? 0, side, Number.MIN_SAFE_INTEGER);
      return {
        kind,
        counter: parseKey(subject),
        amount: positive('amount'),
        limit,
        direction: side === 'min' ? -1 : 1,
      };
    }
    case 'returnEscrow':
      return { kind, counter: parseKey(subject), amount: positive('amount') };
    case 'giveEscrow':
      return { kind, counter: parseKey(subject), amount: positive('amount'), to: member() };
    case 'lease': {
      const isPrefix = parseFlag(given.prefix, 'prefix');
      return {
        kind,
        target: isPrefix ? parsePrefix(subject, 'The prefix') : parseKey(subject),
        isPrefix,
        ttlMs: parseInteger(given.ttlMs, 'ttlMs', limits.minLeaseMs, limits.maxLeaseMs),
        owner: given.owner === undefined ? '' : parseLabel(given.owner, "A lease's owner"),
      };
    }
    case 'renew':
    case 'release':
      return { kind, fence: parseFence(subject) };
    case 'expire':
      return {
        kind,
        fence: parseFence(subject),
        renewals: parseInteger(given.renewals, 'renewals', 0),
      };
    case 'define':
      return { kind, name: parseProcedureName(subject), source: parseSource(given.source) };
    case 'undefine':
      return { kind, name: parseProcedureName(subject) };
    case 'call': {
      const writes =
        given.writes === undefined ? undefined : parseList(given.writes, 'writes', parsePrefix);
      return { kind, name: parseProcedureName(subject), args: given.args, writes };
    }
    case 'bound':
      return { kind, bound: parseBound(subject, 'The bound') };
    case 'unbound':
      return { kind, prefix: parsePrefix(subject, 'The prefix') };
    case 'allow':
      return { kind, id: parseHexId(subject, 'allow'), to: member(), parts: positive('parts') };
    case 'gate':
      return { kind, gate: parseGate(given) };
  }
}

export function parseFence(input: unknown): number {
  return parseInteger(input, 'fence', 1);
}

export function parseProcedureName(input: unknown): string {
  return parseLabel(input, "A procedure's name");
}

function parseLabel(input: unknown, subject: string): string {
  const isText = typeof input === 'string' && isWellFormed(input) && /^\P{Cc}+$/u.test(input);
  if (isText && utf8Length(input) <= limits.maxIdBytes) return input;
  throw new InvalidInputError(
    `${subject} is text of up to ${limits.maxIdBytes} bytes, without control characters; not ${describeInput(input)}.`,
  );
}

function parseSource(input: unknown): string {
  if (typeof input !== 'string' || !isWellFormed(input))
    throw new InvalidInputError(
      `A procedure's source is the text of a function, not ${describeInput(input)}.`,
    );
  if (utf8Length(input) <= limits.maxProcedureBytes) return input;
  throw new LimitError(
    `The procedure is larger than ${formatBytes(limits.maxProcedureBytes)}. Split it up.`,
  );
}

export function describeControl(control: Control): string {
  switch (control.kind) {
    case 'takeEscrow':
    case 'returnEscrow':
    case 'giveEscrow':
      return `${control.kind.replace('Escrow', '')} ${control.amount} of ${describeKey(control.counter)} in escrow`;
    case 'lease':
      return `lease ${describeKey(control.target)}`;
    case 'renew':
    case 'release':
    case 'expire':
      return `${control.kind} lease ${control.fence}`;
    case 'define':
    case 'undefine':
    case 'call':
      return `${control.kind} ${quoted(control.name)}`;
    case 'bound':
      return `set ${describeBound(control.bound)}`;
    case 'unbound':
      return `drop the bound on ${describeKey(control.prefix)}`;
    case 'allow':
      return "hand on some of a subscription's allowance";
    case 'gate':
      return `${control.gate.gate} for the shards`;
  }
}
