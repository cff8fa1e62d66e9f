import { type Deferred, deferred } from '../base/waiting.ts';

/** The longest that a write is held: about two elections among voters that are near. */
const maxHoldMs = 20;
/** How long a group waits for the clients of the one before it to come back. */
const returnMs = 4;

interface Group {
  readonly start: Deferred<void>;
  readonly timers: NodeJS.Timeout[];
  size: number;
}

/**
 * An election costs as much as dozens of requests. So writes whose clients wait for the commit are submitted
 * in groups: while one group is being decided, the next forms. A lone client is not delayed.
 */
export class GroupCommit {
  #inFlight = 0;
  #forming: Group | undefined;
  /** The most concurrent clients seen since the last group started. The next group waits briefly for as many. */
  #expectedSize = 0;

  async run<T>(write: () => Promise<T>): Promise<T> {
    this.#forming ??= { start: deferred(), timers: [], size: 0 };
    const group = this.#forming;
    group.size++;
    if (this.#inFlight > 0) {
      if (group.size === 1) this.#startGroupIn(maxHoldMs);
      this.#expectedSize = Math.max(this.#expectedSize, this.#inFlight + group.size);
    } else if (group.size >= this.#expectedSize) this.#startGroup();
    else if (group.size === 1) this.#startGroupIn(returnMs);
    await group.start.promise;
    try {
      return await write();
    } finally {
      if (--this.#inFlight === 0) this.#startGroupIn(returnMs);
    }
  }

  #startGroupIn(delayMs: number): void {
    this.#forming?.timers.push(setTimeout(() => this.#startGroup(), delayMs));
  }

  #startGroup(): void {
    const { start, timers, size } = this.#forming as Group;
    for (const timer of timers) clearTimeout(timer);
    this.#forming = undefined;
    this.#inFlight += size;
    this.#expectedSize = size;
    start.resolve();
  }
}
