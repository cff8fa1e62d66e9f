/** Something that the user can put right, so it is shown without a stack. */
export class UsageError extends Error {}

/** A figure counts only if the work behind it came out right. */
export function demand(condition: boolean, problem: string): asserts condition {
  if (!condition) throw new Error(`Wrong result: ${problem}`);
}

export function demandEqual(what: string, actual: unknown, expected: unknown): void {
  demand(actual === expected, `${what}: ${actual}, where ${expected} was expected.`);
}

export function itemAt<T>(items: ArrayLike<T>, index: number): T {
  const item = items[index];
  if (item === undefined) throw new RangeError(`There is no item ${index} among ${items.length}.`);
  return item;
}
