import { InvalidInputError, RejectedError } from '../../base/errors.ts';
import { pagesOf } from '../../base/range.ts';
import { describeInput, quoted, shortList } from '../../base/words.ts';
import { allEscrow, decodeEscrow } from '../../machine/features/escrow/rows.ts';
import {
  dataKey,
  describeKey,
  type Key,
  keyBytesOf,
  parseKey,
  userKey,
} from '../../machine/keys.ts';
import type { MutationJson, TransactionJson } from '../../machine/transaction-json.ts';
import type { ReadContext } from '../../replica/port.ts';
import { everyone } from '../../services/bounds/needs.ts';
import type { Backend, EscrowHoldings } from '../backend.ts';
import type { KeyCalls } from '../key-calls.ts';
import { parseOptions } from '../options.ts';
import type { Receipt, WriteOptions } from '../types.ts';
import type { EscrowInfo, TakeOptions } from './types.ts';

/** @internal */
export async function holdingsIn(
  { state, rows }: ReadContext,
  withEscrow: boolean,
): Promise<EscrowHoldings> {
  const escrow: EscrowInfo[] = [];
  for await (const page of withEscrow ? pagesOf(rows, { ...allEscrow, reverse: false }) : []) {
    for (const [row, bytes] of page) {
      const counter = dataKey(keyBytesOf(row));
      const { direction, limit, shares } = decodeEscrow(bytes);
      for (const [feed, amount] of shares) {
        const spendable = Math.max(0, amount - state.tentative.promised(feed, counter));
        escrow.push({
          key: userKey(counter),
          holder: state.nameOf(feed),
          amount,
          spendable,
          [direction < 0 ? 'min' : 'max']: limit,
        });
      }
    }
  }
  const members = everyone(state).map((id) => ({ id, name: state.nameOf(id) }));
  return { self: state.nameOf(state.self), members, escrow };
}

/** @internal */
export function idOfMember(name: unknown, { members }: Pick<EscrowHoldings, 'members'>): string {
  const member = members.find(
    (one) => typeof name === 'string' && one.name === name.normalize('NFC'),
  );
  if (member !== undefined) return member.id;
  const names = shortList(
    members.map((one) => quoted(one.name)),
    'and',
  );
  throw new InvalidInputError(
    `There is no member with ${describeInput(name)} for a name. The members are ${names}.`,
  );
}

/** @internal One mutation, with the options that every write takes. */
export function submitOne(
  client: KeyCalls,
  mutation: MutationJson,
  { id, fence, signal }: WriteOptions,
): Promise<Receipt> {
  const transaction: TransactionJson = {
    id,
    if: fence === undefined ? [] : [{ fence }],
    then: [mutation],
  };
  return client.submit(transaction, { signal });
}

/**
 * Sets parts of counters aside for this replica. Once a take is committed, `add(key, by, { escrow: true })`
 * spends it offline, and cannot be rejected.
 */
export class Escrow {
  readonly #client: KeyCalls;
  readonly #backend: Backend;

  /** @internal */
  constructor(client: KeyCalls, backend: Backend) {
    this.#client = client;
    this.#backend = backend;
  }

  /** The counter keeps its value. Nobody else can then bring it within `amount` of its limit. */
  async take(key: Key, amount: number, options?: TakeOptions): Promise<Receipt> {
    const given = parseOptions(options, 'take', ['min', 'max', 'id', 'fence', 'signal']);
    parseKey(key);
    return submitOne(
      this.#client,
      { takeEscrow: key, amount, min: given.min, max: given.max },
      given,
    );
  }

  /** All that is unspent, unless an amount is given. */
  async return(key: Key, amount?: number, options?: WriteOptions): Promise<Receipt> {
    const given = parseOptions(options, 'return', ['id', 'signal']);
    const counter = parseKey(key);
    const earlier = given.id === undefined ? undefined : await this.#client.receipt(given.id);
    const all = earlier || amount !== undefined ? undefined : await this.spendable(key);
    if (all === 0)
      throw new RejectedError(`this replica has nothing of ${describeKey(counter)} in escrow`);
    return (
      earlier ??
      submitOne(this.#client, { returnEscrow: key, amount: amount ?? (all as number) }, given)
    );
  }

  /** The member can spend it once it knows that this is committed. */
  async give(key: Key, amount: number, member: string, options?: WriteOptions): Promise<Receipt> {
    const given = parseOptions(options, 'give', ['id', 'signal']);
    parseKey(key);
    const to = idOfMember(member, await this.#backend.holdings(false));
    return submitOne(this.#client, { giveEscrow: key, amount, to }, given);
  }

  /** How much this replica can spend now. */
  async spendable(key: Key): Promise<number> {
    const counter = parseKey(key);
    const { self, escrow } = await this.#backend.holdings(true);
    return (
      escrow.find((one) => one.holder === self && parseKey(one.key) === counter)?.spendable ?? 0
    );
  }

  /** Every member's, in order of key. */
  async list(): Promise<EscrowInfo[]> {
    return [...(await this.#backend.holdings(true)).escrow];
  }
}
