// Values and transactions, in each form that they take.
import { deepStrictEqual, ok } from 'node:assert';
import { expect, test } from 'vitest';
import { Writer } from '../../src/base/codec.ts';
import {
  InvalidInputError,
  LimitError,
  ProtocolError,
  VersionError,
} from '../../src/base/errors.ts';
import { parseJson } from '../../src/cli/input/json.ts';
import { parseTransaction as reviveTransaction } from '../../src/cli/input/values.ts';
import { execute } from '../../src/machine/execute.ts';
import { fromJson, toJson } from '../../src/machine/tagged-json.ts';
import type { Transaction } from '../../src/machine/transaction.ts';
import { decodeTransaction, encodeTransaction } from '../../src/machine/transaction-codec.ts';
import { formatTransaction, parseTransaction } from '../../src/machine/transaction-json.ts';
import { decodeValue, encodeValue, equalValues, type Value } from '../../src/machine/value.ts';
import { MemoryStore } from '../../src/storage/memory-store.ts';
import { fuzzDecoder } from './fuzz.ts';
import { transactions, transactionsJson, values } from './samples.ts';

const print = (value: unknown) => JSON.stringify(toJson(value as Value));

const state = new MemoryStore();
await state.write((await execute(transactions[0] as Transaction, state)).changes);

async function runTransaction(transaction: Transaction) {
  const bytes = encodeTransaction(transaction);
  const again = decodeTransaction(bytes);
  deepStrictEqual(encodeTransaction(again), bytes);
  deepStrictEqual(print(formatTransaction(again)), print(formatTransaction(transaction)));
  // A second run meets what the first one wrote.
  const changed = await state.snapshot();
  await changed.write((await execute(transaction, changed)).changes);
  await execute(transaction, changed);
}

/** As a peer's transaction carries a value: one that puts it under the key `k`. */
function receiveValue(value: Uint8Array) {
  const writer = new Writer().flag(false).uint(1).uint(0).uint(1).uint(0).text('k');
  decodeTransaction(writer.bytes(value).finish());
  return decodeValue(value);
}

fuzzDecoder('values', {
  samples: values.map((value) => encodeValue(value)),
  isJson: true,
  decode: receiveValue,
  refusals: [ProtocolError],
  use(value, input) {
    deepStrictEqual(print(decodeValue(encodeValue(value))), print(value));
    // Padded, so that the comparison cannot stop at the bytes.
    const [a, b] = [' ', '\n'].map((space) => Buffer.concat([input, Buffer.from(space)]));
    ok(value instanceof Uint8Array || equalValues(a as Buffer, b as Buffer));
  },
});

test.each([
  ['nested too deeply to compare', `\x00${'['.repeat(20_000)}${']'.repeat(20_000)}`],
  ['with an infinite number', '\x00[1e999]'],
  ['with an integer over the limit', `\x01{"$bigint":"${'9'.repeat(9_900)}"}`],
])('a value %s is refused from a peer, as it is from a user', (_, text) => {
  expect(() => receiveValue(Buffer.from(text))).toThrow(ProtocolError);
});

fuzzDecoder('transactions', {
  cases: 4_000,
  samples: transactions.map(encodeTransaction),
  decode: (bytes) => decodeTransaction(bytes),
  refusals: [ProtocolError, VersionError],
  use: runTransaction,
});

fuzzDecoder('tagged JSON', {
  samples: values.map(print),
  isJson: true,
  decode: (input) => fromJson(parseJson(input.toString(), 'The value')),
  refusals: [InvalidInputError, LimitError],
  use: (value, input) => deepStrictEqual(toJson(value), JSON.parse(input.toString())),
});

fuzzDecoder('transactions as JSON', {
  samples: transactionsJson.map(print),
  isJson: true,
  decode: (input) => parseTransaction(reviveTransaction(input.toString(), 'The file')),
  refusals: [InvalidInputError, LimitError],
  async use(transaction) {
    const again = parseTransaction(formatTransaction(transaction));
    deepStrictEqual(encodeTransaction(again), encodeTransaction(transaction));
    await runTransaction(transaction);
  },
});
