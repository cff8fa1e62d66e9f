import { setTimeout as sleep } from 'node:timers/promises';

const patienceMs = 180_000;

export async function until(
  what: string,
  holds: () => boolean | Promise<boolean>,
  everyMs = 25,
): Promise<void> {
  const deadlineMs = performance.now() + patienceMs;
  while (!(await holds())) {
    if (performance.now() > deadlineMs) throw new Error(`Gave up waiting until ${what}.`);
    await sleep(everyMs);
  }
}

export async function timeMs(work: () => Promise<unknown>): Promise<number> {
  const startMs = performance.now();
  await work();
  return performance.now() - startMs;
}
