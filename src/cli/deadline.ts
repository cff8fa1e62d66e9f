import { AbortError } from '../base/errors.ts';
import { onAbort } from '../base/waiting.ts';

/** Past this, about 24 days, a timer would fire at once. */
const maxTimerMs = 2 ** 31 - 1;

/**
 * Runs `work` with a signal that fires after `timeoutMs`, or when `parent` does. If time runs
 * out, the result is that of `onTimeout`.
 */
export async function withDeadline<T>(
  timeoutMs: number | undefined,
  parent: AbortSignal,
  work: (signal: AbortSignal) => Promise<T>,
  onTimeout: () => T | Promise<T>,
): Promise<T> {
  if (timeoutMs === undefined || timeoutMs > maxTimerMs) return work(parent);
  const controller = new AbortController();
  const timer = setTimeout(() => controller.abort(), timeoutMs);
  const stopListening = onAbort(parent, () => controller.abort());
  try {
    return await work(controller.signal);
  } catch (error) {
    const timedOut = error instanceof AbortError && controller.signal.aborted && !parent.aborted;
    if (timedOut) return await onTimeout();
    throw error;
  } finally {
    clearTimeout(timer);
    stopListening();
  }
}
