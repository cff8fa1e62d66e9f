/** How many operations to keep in flight, and for how long, or how many in all, to start them. */
export type Pace = { readonly inFlight: number } & (
  | { readonly ms: number }
  | { readonly count: number }
);

export interface Tally {
  readonly done: number;
  /** From the start of the first operation to the end of the last. */
  readonly ms: number;
}

/** Runs a closed loop. An operation that gives `false` is not counted as done. */
export async function drive(
  pace: Pace,
  operation: (index: number, isOver: () => boolean) => Promise<unknown>,
): Promise<Tally> {
  const startMs = performance.now();
  const endMs = 'ms' in pace ? startMs + pace.ms : Number.POSITIVE_INFINITY;
  const count = 'count' in pace ? pace.count : Number.POSITIVE_INFINITY;
  const isOver = (): boolean => performance.now() >= endMs;
  let started = 0;
  let done = 0;
  const loop = async (): Promise<void> => {
    while (started < count && !isOver()) if ((await operation(started++, isOver)) !== false) done++;
  };
  await Promise.all(Array.from({ length: Math.min(pace.inFlight, count) }, loop));
  return { done, ms: performance.now() - startMs };
}
