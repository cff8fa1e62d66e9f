import type { Environment } from '../../../base/environment.ts';

const bytesPerDraw = 4;
const bytesPerRefill = 64 * bytesPerDraw;

/** Random numbers from the environment, fetched in batches. */
export class Chance {
  readonly #environment: Environment;
  #bytes: DataView = new DataView(new ArrayBuffer(0));
  #offset = 0;

  constructor(environment: Environment) {
    this.#environment = environment;
  }

  /** From 0 up to, but without, 1. */
  fraction(): number {
    if (this.#offset === this.#bytes.byteLength) {
      const { buffer, byteOffset } = this.#environment.randomBytes(bytesPerRefill);
      this.#bytes = new DataView(buffer, byteOffset, bytesPerRefill);
      this.#offset = 0;
    }
    this.#offset += bytesPerDraw;
    return this.#bytes.getUint32(this.#offset - bytesPerDraw) / 2 ** 32;
  }

  pick<T>(items: readonly T[]): T | undefined {
    return items.length < 2 ? items[0] : items[Math.floor(this.fraction() * items.length)];
  }
}
