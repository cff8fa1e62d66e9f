import { limits } from '../base/limits.ts';
import { rowsPerIndexStep } from './indexing.ts';
import {
  blindMutationsOf,
  encodeTransaction,
  type Mutation,
  type Transaction,
  TransactionMeter,
} from './transaction.ts';

/** Bits of `Outline.traits`. */
export const trait = { changesSchema: 1, usesEscrow: 2, runsCode: 4 } as const;

/** A call counts as this many operations, since it takes about as long. */
const operationsPerCall = 50;

/** What is worth knowing of a transaction without decoding it. */
export interface Outline {
  readonly id: string | undefined;
  /** What it counts as against the limits. Even an empty one takes memory. */
  readonly operations: number;
  /** What it may do. */
  readonly traits: number;
}

function traitsOf(mutation: Mutation): number {
  switch (mutation.kind) {
    case 'put':
    case 'delete':
    case 'patch':
    case 'renew':
    case 'undefine':
    case 'allow':
      return 0;
    case 'add':
      return mutation.fromEscrow ? trait.usesEscrow : 0;
    case 'returnEscrow':
    case 'giveEscrow':
      return trait.usesEscrow;
    case 'gate':
      // The first of them gives the space its gates.
      return ['pass', 'set'].includes(mutation.gate.gate) ? trait.changesSchema : 0;
    case 'define':
    case 'call':
      return trait.runsCode;
    default:
      return trait.changesSchema;
  }
}

export function outlineOf({ id, branches }: Transaction): Outline {
  let operations = 0;
  let traits = 0;
  for (const { conditions, mutations } of branches) {
    operations += conditions.length + mutations.length;
    for (const mutation of mutations) {
      const own = traitsOf(mutation);
      if (own === 0) continue;
      traits |= own;
      if (own === trait.runsCode) operations += operationsPerCall - 1;
      if ('spec' in mutation) operations += rowsPerIndexStep - 1;
    }
  }
  return { id, operations: Math.max(1, operations), traits };
}

/** A transaction as it waits to be recorded. As objects it would be ten times the work for the garbage collector. */
export interface Submission extends Outline {
  readonly bytes: Uint8Array;
  readonly isBlind: boolean;
}

export function submissionOf(transaction: Transaction): Submission {
  const { id, operations, traits } = outlineOf(transaction);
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
    bytes: encodeTransaction(transaction),
    isBlind: blindMutationsOf(transaction) !== undefined,
  };
}
