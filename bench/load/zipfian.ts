import { itemAt } from '../harness/failure.ts';
import type { Random } from './random.ts';

/** YCSB's constant. */
const exponent = 0.99;

/** Picks the item of rank r with a chance proportional to 1 / r^0.99. */
export function zipfian<T>(items: readonly T[], random: Random): () => T {
  const cumulative = new Float64Array(items.length);
  let total = 0;
  for (const index of items.keys()) {
    total += (index + 1) ** -exponent;
    cumulative[index] = total;
  }
  return () => {
    const point = random.fraction() * total;
    let low = 0;
    let high = items.length - 1;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (itemAt(cumulative, middle) > point) high = middle;
      else low = middle + 1;
    }
    return itemAt(items, low);
  };
}
