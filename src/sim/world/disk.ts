import { StorageError } from '../../base/errors.ts';
import type { Row } from '../../base/range.ts';
import { MemoryStore } from '../../storage/memory-store.ts';
import type { Store, Writes } from '../../storage/store.ts';
import type { Process } from './process.ts';
import type { Random } from './random.ts';

/** A disk with a cache in front of it. A crash keeps what was flushed, and nothing else. */
export class Disk {
  /** The mean time that a write and its flush take. */
  latencyMs = 0;
  isFull = false;
  /** A disk that lies breaks what Quorate assumes. It is here to show that the checks notice. */
  skipsFlushes = false;
  /** Called around every flush: the moments at which a crash does most harm. */
  onFlush: ((moment: 'before' | 'after') => void) | undefined;
  writes = 0;
  readonly #random: Random;
  #flushed = new MemoryStore();
  #flipped: Row | undefined;

  constructor(random: Random) {
    this.#random = random;
  }

  /** What a crash at this moment would leave. It never changes. */
  get image(): MemoryStore {
    return this.#flushed;
  }

  /** For a disk that is not mounted. */
  load(image: MemoryStore): void {
    this.#flushed = image;
  }

  /** Damages one row, of a kind picked first so that the rare kinds are hit too. Returns its key. */
  async flipBit(): Promise<string> {
    const image = await this.#flushed.snapshot();
    const rows = await image.page(
      { gte: '', lt: '\xff', reverse: false },
      Number.POSITIVE_INFINITY,
    );
    const kind = this.#random.pick([...new Set(rows.map(([key]) => key[0]))]);
    const [key, value] = this.#random.pick(rows.filter(([other]) => other[0] === kind));
    const flipped = Uint8Array.from(value);
    const index = this.#random.integer(0, flipped.length - 1);
    flipped[index] = (flipped[index] as number) ^ (1 << this.#random.integer(0, 7));
    await image.write(new Map([[key, flipped]]));
    this.#flushed = image;
    this.#flipped = [key, flipped];
    return key;
  }

  get isStillFlipped(): boolean {
    return this.#flipped !== undefined && this.#flushed.get(this.#flipped[0]) === this.#flipped[1];
  }

  async mount(process: Process): Promise<Store> {
    const cached = await this.#flushed.snapshot();
    const delay = async (): Promise<void> => {
      if (this.latencyMs > 0 || !process.isAlive)
        await process.sleep(this.#random.exponential(this.latencyMs / 2));
    };
    const flush = async (): Promise<void> => {
      this.onFlush?.('before');
      if (process.isAlive && !this.skipsFlushes) this.#flushed = await cached.snapshot();
      if (process.isAlive) this.onFlush?.('after');
    };
    const write = async (batch: Writes): Promise<void> => {
      this.writes++;
      await delay();
      const fails = this.isFull;
      // A write that is reported as failed may have landed all the same.
      if (!fails || this.#random.chance(0.3)) {
        await cached.write(batch);
        await delay();
        await flush();
      }
      await delay();
      if (fails) throw new StorageError('The simulated disk is full.');
    };
    return {
      write,
      get: (key) => cached.get(key),
      page: async (scan, limit) => {
        await delay();
        return cached.page(scan, limit);
      },
      snapshot: () => cached.snapshot(),
      recover: async () => {
        await delay();
        if (this.isFull) throw new StorageError('The simulated disk is full.');
      },
      reclaim: delay,
      close: () => cached.close(),
    };
  }
}
