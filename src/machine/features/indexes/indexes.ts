// Secondary indexes, unique or not. They are built and dropped in steps, so that no slot takes long.

import { fromByteString, toByteString } from '../../../base/bytes.ts';
import { formatBytes, limits } from '../../../base/limits.ts';
import { keyAfter, pagesOf, prefixRange } from '../../../base/range.ts';
import type { Reason, Wording } from '../../../base/reason.ts';
import { excerpt, listed, quoted } from '../../../base/words.ts';
import type { Feature, Work } from '../../feature.ts';
import { trait } from '../../feature.ts';
import type { StateKey } from '../../keys.ts';
import { describeKey } from '../../keys.ts';
import type { Mutation, Transaction } from '../../transaction.ts';
import { decodeValue } from '../../value.ts';
import type { EntryReason } from './entries.ts';
import { addEntry, indexesOver, updateEntries } from './entries.ts';
import type { Index, IndexSpec } from './spec.ts';
import {
  describeIndex,
  entriesPrefix,
  findIndex,
  indexesIn,
  indexesSection,
  indexOf,
  progressKey,
} from './spec.ts';
import { flawsInIndexes } from './verify.ts';

/** One step in building or dropping an index. It is alone in its transaction. */
export interface IndexStep {
  readonly kind: 'index' | 'dropIndex';
  /** Always `catalogKey`. */
  readonly key: StateKey;
  readonly spec: IndexSpec;
}

declare module '../../transaction.ts' {
  interface FeatureMutations {
    index: IndexStep;
    dropIndex: IndexStep;
  }
}

type IndexReason =
  | EntryReason
  | { readonly code: 'too-many-indexes' }
  | { readonly code: 'cannot-build-index'; readonly index: IndexSpec; readonly cause: Reason };

const wording: Wording<IndexReason> = {
  'too-large-to-index': ({ key, fields }) =>
    `${describeKey(key)} has more than ${formatBytes(limits.maxIndexedBytes)} in ${listed(fields.map(quoted))}, which is too much for an index`,
  'not-unique': ({ key, fields, holder, values }) =>
    `${describeKey(key)} must have a unique ${listed(fields.map(quoted))}, but ${describeKey(holder)} has ${listed(values.map((value) => excerpt(value)))}`,
  'too-many-indexes': () => `the space already has ${limits.maxIndexes} indexes`,
  'cannot-build-index': ({ index, cause }, describe) =>
    `cannot build ${describeIndex(index)}: ${describe(cause)}`,
};

/** How much one step does. Outcomes depend on both figures. */
export const rowsPerIndexStep = 1_000;
const bytesPerIndexStep = 8 << 20;

export const indexes: Feature = {
  name: 'indexes',
  edition: 1,
  rows: 'tx',
  sections: [indexesSection],
  wording,
  mutations: {
    index: {
      cost: rowsPerIndexStep,
      traits: trait.changesCatalog,
      apply: build,
      describe: ({ spec }) => `build ${describeIndex(spec)}`,
      footprint: ({ spec }) => prefixRange(spec.prefix),
    },
    dropIndex: {
      cost: rowsPerIndexStep,
      traits: trait.changesCatalog,
      apply: drop,
      describe: ({ spec }) => `drop ${describeIndex(spec)}`,
    },
  },
  covers: (key, _, { catalog }) => indexesOver(key, catalog).length > 0,
  derive: (work) => (indexesIn(work.catalog).length > 0 ? updateEntries(work) : undefined),
  async *ties(_, catalog) {
    for (const { prefix } of indexesIn(catalog)) yield { range: prefixRange(prefix) };
  },
  verify: flawsInIndexes,
};

export function isIndexStep(mutation: Mutation | undefined): mutation is IndexStep {
  return mutation?.kind === 'index' || mutation?.kind === 'dropIndex';
}

export function indexStepOf({ branches }: Transaction): IndexStep | undefined {
  const first = branches[0]?.mutations[0];
  return isIndexStep(first) ? first : undefined;
}

export function mixesIndexStep({ branches }: Transaction): boolean {
  return branches.some(
    ({ conditions, mutations }) =>
      mutations.some(isIndexStep) && branches.length + conditions.length + mutations.length > 2,
  );
}

function replace(work: Work, { id }: Index, ...replacement: Index[]): void {
  const others = indexesIn(work.catalog).filter((index) => index.id !== id);
  work.declare(indexesSection, [...others, ...replacement]);
}

/**
 * Declares the index, and takes its building one step further. Writes keep it up from the first step
 * on; it can be read after the last. Once it is built, this changes nothing.
 */
async function build(work: Work, step: IndexStep): Promise<IndexReason | undefined> {
  const index = indexOf(step.spec);
  const known = findIndex(work.catalog, index);
  const cannot = (cause: IndexReason): IndexReason => {
    const { prefix, fields, unique } = index;
    return { code: 'cannot-build-index', index: { prefix, fields, unique }, cause };
  };
  if (known?.isDropping) return drop(work, step);
  if (known === undefined) {
    if (indexesIn(work.catalog).length >= limits.maxIndexes)
      return cannot({ code: 'too-many-indexes' });
    replace(work, index, index);
  }
  const progress = known && (await work.get(progressKey(index)));
  if (known && progress === undefined) return undefined;
  const all = prefixRange(index.prefix);
  const scan = { gte: progress ? toByteString(progress) : all.gte, lt: all.lt, reverse: false };
  let [rows, bytes] = [0, 0];
  for await (const page of pagesOf(work.before, scan, rowsPerIndexStep)) {
    for (const [key, value] of page) {
      const reason = await addEntry(work, index, key, decodeValue(value));
      if (reason !== undefined) return cannot(reason);
      bytes += value.length;
      if (++rows === rowsPerIndexStep || bytes >= bytesPerIndexStep)
        return void work.set(progressKey(index), fromByteString(keyAfter(key)));
    }
  }
  if (progress) work.set(progressKey(index), null);
  return undefined;
}

/** Ends the index at once, and takes the removal of its entries one step further. */
async function drop(work: Work, { spec }: IndexStep): Promise<undefined> {
  const index = indexOf(spec, true);
  const known = findIndex(work.catalog, index);
  if (known === undefined) return;
  const scan = { ...prefixRange(entriesPrefix(index.id)), reverse: false };
  for await (const page of pagesOf(work.before, scan, rowsPerIndexStep))
    for (const [key] of page) work.set(key, null);
  if (work.changes.size < rowsPerIndexStep) replace(work, index);
  else if (!known.isDropping) replace(work, index, index);
  if (!known.isDropping) work.set(progressKey(index), null);
}
