import { AbortError } from './errors.ts';

export interface Deferred<T> {
  readonly promise: Promise<T>;
  readonly resolve: (value: T) => void;
  readonly reject: (error: unknown) => void;
}

const ignore = (): void => {};

/** A promise settled from outside. Its rejection goes unreported if nobody waits for it. */
export function deferred<T = void>(): Deferred<T> {
  let resolve!: (value: T) => void;
  let reject!: (error: unknown) => void;
  const promise = new Promise<T>((onValue, onError) => {
    resolve = onValue;
    reject = onError;
  });
  promise.catch(ignore);
  return { promise, resolve, reject };
}

export function abortError(signal: AbortSignal, activity: string): AbortError {
  const timedOut = signal.reason instanceof Error && signal.reason.name === 'TimeoutError';
  const message = `${timedOut ? 'Timed out' : 'Aborted'} while ${activity}.`;
  return new AbortError(message, { cause: signal.reason });
}

export function throwIfAborted(signal: AbortSignal | undefined, activity: string): void {
  if (signal?.aborted) throw abortError(signal, activity);
}

/** Calls `listener` when the signal fires, or now if it has. Returns the way to stop listening. */
export function onAbort(
  signal: AbortSignal | undefined,
  listener: (signal: AbortSignal) => void,
): () => void {
  if (signal === undefined) return ignore;
  const fire = (): void => listener(signal);
  if (signal.aborted) fire();
  else signal.addEventListener('abort', fire, { once: true });
  return () => signal.removeEventListener('abort', fire);
}

/** Stops waiting for `work` when the signal fires. The work itself goes on. */
export function abortable<T>(
  work: Promise<T>,
  signal: AbortSignal | undefined,
  activity: string,
): Promise<T> {
  if (signal === undefined) return work;
  return new Promise((resolve, reject) => {
    const stopListening = onAbort(signal, (fired) => reject(abortError(fired, activity)));
    work.then(resolve, reject).finally(stopListening);
  });
}
