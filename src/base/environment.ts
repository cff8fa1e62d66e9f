import { randomBytes } from './crypto.ts';

export type CancelTimer = () => void;

/** Time and chance are handed to a replica, so that a simulator can run the shipped code. */
export interface Environment {
  /** The wall clock. It dates invitations and hints, and takes no part in ordering or safety. */
  nowMs(): number;
  /** Cannot be set, and is the same for all of a machine's processes until it restarts. */
  steadyMs(): number;
  /** A timer in the background does not keep the process alive. */
  after(delayMs: number, task: () => void, place?: 'background'): CancelTimer;
  /** Resolves once the input that is ready now has been handled, so that it can share a flush. */
  nextTurn(): Promise<void>;
  randomBytes(length: number): Uint8Array;
}

export const systemEnvironment: Environment = {
  nowMs: () => Date.now(),
  steadyMs: () => Number(process.hrtime.bigint() / 1_000n) / 1_000,
  after(delayMs, task, place) {
    const timer = setTimeout(task, delayMs);
    if (place === 'background') timer.unref();
    return () => clearTimeout(timer);
  },
  nextTurn: () => new Promise((resolve) => setImmediate(resolve)),
  randomBytes,
};
