import { itemAt } from './failure.ts';

const sorted = (values: readonly number[]): number[] => values.toSorted((a, b) => a - b);

export function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

export function median(values: readonly number[]): number {
  const ordered = sorted(values);
  return (itemAt(ordered, (values.length - 1) >> 1) + itemAt(ordered, values.length >> 1)) / 2;
}

/** By nearest rank. */
export function percentile(values: readonly number[], percent: number): number {
  return itemAt(sorted(values), Math.ceil((values.length * percent) / 100) - 1);
}

export function perSecond(count: number, ms: number): number {
  return (1_000 * count) / ms;
}
