// The data that every system is given.
import { Random } from './random.ts';

export const keyBytes = 16;
export const valueBytes = 100;

export type Pair = readonly [key: string, value: string];

/** Names the same pairs in every process. */
export interface Dataset {
  readonly seed: string;
  readonly count: number;
}

export function randomPair(random: Random): Pair {
  return [random.text(keyBytes), random.text(valueBytes)];
}

export function pairsOf({ seed, count }: Dataset): Pair[] {
  const random = new Random(seed);
  return Array.from({ length: count }, () => randomPair(random));
}

export function documentsOf(dataset: Dataset): [key: string, document: { text: string }][] {
  return pairsOf(dataset).map(([key, text]) => [key, { text }]);
}

/** Writes to lay over a dataset: half replace one of its values, and half add a key. */
export function changesTo(dataset: Dataset, count: number): Pair[] {
  const held = pairsOf(dataset);
  return pairsOf({ seed: `changes to ${dataset.seed}`, count }).map(([key, value], index) => [
    index % 2 === 0 ? (held[index]?.[0] ?? key) : key,
    value,
  ]);
}

export function inBatches<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, index) =>
    items.slice(index * size, (index + 1) * size),
  );
}
