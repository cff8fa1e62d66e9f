import type { Environment } from '../../base/environment.ts';
import { Queue } from '../../base/queue.ts';
import { randomBytes } from './crypto.ts';

const waiting = new Queue<() => void>();
let turns: MessageChannel | undefined;

/** By a message, because a timer takes 4 ms, and a second or more in a hidden tab. */
function nextTurn(): Promise<void> {
  turns ??= new MessageChannel();
  turns.port1.onmessage ??= () => waiting.shift()?.();
  turns.port2.postMessage(undefined);
  return new Promise((resolve) => waiting.push(resolve));
}

export const systemEnvironment: Environment = {
  nowMs: () => Date.now(),
  // It starts again with each tab, which reads as a restart of the machine.
  steadyMs: () => performance.now(),
  after(delayMs, task) {
    const timer = setTimeout(task, delayMs);
    return () => clearTimeout(timer);
  },
  nextTurn,
  randomBytes,
};
