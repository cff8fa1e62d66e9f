import { limits } from '../base/limits.ts';
import { traitsOf, typeOf } from './mutations.ts';
import { blindMutationsOf, isPlainMutation, type Transaction } from './transaction.ts';
import { encodeTransaction, TransactionMeter } from './transaction-codec.ts';

/** What is worth knowing of a transaction without decoding it. */
export interface Outline {
  readonly id: string | undefined;
  /** What it counts as against the limits. Even an empty one takes memory. */
  readonly operations: number;
  /** The traits of all its mutations. */
  readonly traits: number;
  /** The first edition that has all its mutations. */
  readonly edition: number;
}

export function outlineOf({ id, branches }: Transaction): Outline {
  let [operations, traits, edition] = [0, 0, 1];
  for (const { conditions, mutations } of branches) {
    operations += conditions.length + mutations.length;
    for (const mutation of mutations) {
      if (isPlainMutation(mutation)) continue;
      const type = typeOf(mutation);
      traits |= traitsOf(mutation);
      operations += (type.cost ?? 1) - 1;
      edition = Math.max(edition, type.edition);
    }
  }
  return { id, operations: Math.max(1, operations), traits, edition };
}

/** A transaction as it waits to be recorded. As objects it would be ten times the work for the garbage collector. */
export interface Submission extends Outline {
  readonly bytes: Uint8Array;
  readonly isBlind: boolean;
}

export function submissionOf(transaction: Transaction): Submission {
  const { id, operations, traits, edition } = outlineOf(transaction);
  // No replica could read it back. Most are refused sooner, as they are put together.
  if (operations > limits.maxTransactionOperations) {
    const meter = new TransactionMeter();
    for (const { conditions, mutations } of transaction.branches)
      for (const step of [...conditions, ...mutations]) meter.count(step);
  }
  return {
    id,
    operations,
    traits,
    edition,
    bytes: encodeTransaction(transaction),
    isBlind: blindMutationsOf(transaction) !== undefined,
  };
}
