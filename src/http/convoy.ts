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
 * An election costs as much as dozens of requests. So writes whose clients wait for the commit travel
 * in groups: while one is being elected, the next gathers. A lone client is not held up.
 */
export class Convoy {
  #travelling = 0;
  #gathering: Group | undefined;
  /** How many clients were seen at once since the last group set off. */
  #crowd = 0;

  async travel<T>(write: () => Promise<T>): Promise<T> {
    this.#gathering ??= { start: deferred(), timers: [], size: 0 };
    const group = this.#gathering;
    group.size++;
    if (this.#travelling > 0) {
      if (group.size === 1) this.#setOffIn(maxHoldMs);
      this.#crowd = Math.max(this.#crowd, this.#travelling + group.size);
    } else if (group.size >= this.#crowd) this.#setOff();
    else if (group.size === 1) this.#setOffIn(returnMs);
    await group.start.promise;
    try {
      return await write();
    } finally {
      if (--this.#travelling === 0) this.#setOffIn(returnMs);
    }
  }

  #setOffIn(delayMs: number): void {
    this.#gathering?.timers.push(setTimeout(() => this.#setOff(), delayMs));
  }

  #setOff(): void {
    const { start, timers, size } = this.#gathering as Group;
    for (const timer of timers) clearTimeout(timer);
    this.#gathering = undefined;
    this.#travelling += size;
    this.#crowd = size;
    start.resolve();
  }
}
