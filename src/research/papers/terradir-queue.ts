const loadWindowMs = 500;

/** A server that serves one request at a time, in order of arrival. */
export class ServiceQueue {
  readonly #maxWaiting: number;
  readonly #jobs: { readonly startMs: number; readonly endMs: number }[] = [];

  constructor(maxWaiting: number) {
    this.#maxWaiting = maxWaiting;
  }

  /** When the request will have been served, or undefined if it is dropped. Call in order of arrival. */
  admit(arrivalMs: number, serviceMs: number): number | undefined {
    const present =
      this.#jobs.length - 1 - this.#jobs.findLastIndex((job) => job.endMs <= arrivalMs);
    if (present > this.#maxWaiting) return undefined;
    const startMs = Math.max(arrivalMs, this.#jobs.at(-1)?.endMs ?? 0);
    this.#jobs.push({ startMs, endMs: startMs + serviceMs });
    return startMs + serviceMs;
  }

  /** The busy fraction over the last half second. */
  loadAt(nowMs: number): number {
    const fromMs = nowMs - loadWindowMs;
    while ((this.#jobs[0]?.endMs ?? nowMs) < fromMs) this.#jobs.shift();
    let busyMs = 0;
    for (const { startMs, endMs } of this.#jobs)
      busyMs += Math.max(0, Math.min(endMs, nowMs) - Math.max(startMs, fromMs));
    return busyMs / loadWindowMs;
  }
}
