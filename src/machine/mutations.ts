// What the features say of their mutations, asked without naming any feature.

import { present } from '../base/assert.ts';
import type { Debit, MutationType } from './feature.ts';
import { trait } from './feature.ts';
import { mutationTypes } from './feature-tables.ts';
import { describeKey } from './keys.ts';
import type { Branch, Condition, Mutation, Transaction } from './transaction.ts';
import { isPlainMutation } from './transaction.ts';

export function typeOf({ kind }: Mutation): MutationType<Mutation> & { edition: number } {
  return present(mutationTypes.get(kind), 'a mutation that is not plain belongs to a feature');
}

export function traitsOf(step: Condition | Mutation): number {
  const type = mutationTypes.get(step.kind);
  if (type === undefined) return 0;
  const { traits = 0, debit } = type;
  return (
    (typeof traits === 'number' ? traits : traits(step as Mutation)) | (debit ? trait.debits : 0)
  );
}

export function debitsIn({ branches }: Transaction): Debit[] {
  return branches.flatMap(({ mutations }) =>
    mutations.flatMap((mutation) => mutationTypes.get(mutation.kind)?.debit?.(mutation) ?? []),
  );
}

/** Whether a branch does nothing but debit what was set aside for its writer. */
export function isPrepaid({ mutations }: Branch): boolean {
  return mutations.every(({ kind }) => mutationTypes.get(kind)?.debit !== undefined);
}

/** Whether a member that may not write may still submit it. */
export function isOpenToReaders({ branches }: Transaction): boolean {
  const isOpen = (mutation: Mutation): boolean => {
    const type = mutationTypes.get(mutation.kind);
    return type?.debit !== undefined || type?.isOpenToReaders?.(mutation) === true;
  };
  return branches.every(({ mutations }) => mutations.length > 0 && mutations.every(isOpen));
}

/** The first of its mutations that only a replica may write. */
export function internalMutationIn({ branches }: Transaction): Mutation | undefined {
  return branches
    .flatMap(({ mutations }) => mutations)
    .find(({ kind }) => mutationTypes.get(kind)?.isInternal);
}

/** A write as another member submits it again: it must use nothing that was set aside for that member. */
export function carriedOver({ id, branches }: Transaction): Transaction {
  return {
    id,
    branches: branches.map(({ conditions, mutations }) => ({
      conditions,
      mutations: mutations.flatMap((one) => mutationTypes.get(one.kind)?.carriedOver?.(one) ?? one),
    })),
  };
}

export function describeMutation(mutation: Mutation): string {
  if (!isPlainMutation(mutation)) return typeOf(mutation).describe(mutation);
  const key = describeKey(mutation.key);
  return mutation.kind === 'add' ? `add ${mutation.by} to ${key}` : `${mutation.kind} ${key}`;
}
