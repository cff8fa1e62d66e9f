import type { CancelTimer, Environment } from '../../base/environment.ts';

const firstDelayMs = 50;

/** Doubles with each failure, up to a limit. */
export function backOffMs(failures: number, maxMs: number): number {
  return Math.min(maxMs, firstDelayMs * 2 ** failures);
}

/** Tries now, and again after each failure, until it succeeds or is cancelled. */
export function keepTrying(
  environment: Environment,
  maxDelayMs: number,
  attempt: () => Promise<boolean>,
): CancelTimer {
  let isCancelled = false;
  let cancelTimer: CancelTimer | undefined;
  const tryAfter = async (failures: number): Promise<void> => {
    if ((await attempt()) || isCancelled) return;
    const again = (): void => void tryAfter(failures + 1);
    cancelTimer = environment.after(backOffMs(failures, maxDelayMs), again, 'background');
  };
  // Not at once: the attempt may call back into a caller that has yet to note the way to cancel it.
  queueMicrotask(() => {
    if (!isCancelled) void tryAfter(0);
  });
  return () => {
    isCancelled = true;
    cancelTimer?.();
  };
}
