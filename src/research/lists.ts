import { present } from '../base/assert.ts';

export function at<T>(items: ArrayLike<T>, index: number): T {
  return present(items[index], 'an index is in range');
}

/** 0, 1, … up to, but without, `count`. */
export function upTo(count: number): number[] {
  return Array.from({ length: count }, (_, index) => index);
}

export function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}
