import { randomBytes } from './crypto.ts';

export type CancelTimer = () => void;

/** Time and chance are handed to a replica, so that a simulator can run the shipped code. */
export interface Environment {
  /** The wall clock. It dates invitations and hints, and takes no part in ordering or safety. */
  nowMs(): number;
  after(delayMs: number, task: () => void): CancelTimer;
  /** Resolves once the input that is ready now has been handled, so that it can share a flush. */
  nextTurn(): Promise<void>;
  randomBytes(length: number): Uint8Array;
}

export const systemEnvironment: Environment = {
  nowMs: () => Date.now(),
  after(delayMs, task) {
    const timer = setTimeout(task, delayMs);
    return () => clearTimeout(timer);
  },
  nextTurn: () => new Promise((resolve) => setImmediate(resolve)),
  randomBytes,
};
