/** Checks an invariant, in production too: stopping is safer than going on from a wrong state. */
export function assert(condition: unknown, invariant: string): asserts condition {
  if (!condition) throw new Error(`Quorate bug, please report it: expected that ${invariant}`);
}

/** Returns a value that an invariant says is there. */
export function present<T>(value: T | undefined, invariant: string): T {
  assert(value !== undefined, invariant);
  return value;
}
