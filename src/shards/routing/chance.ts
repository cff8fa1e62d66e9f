import { uniformInt } from 'pure-rand/distribution/uniformInt';
import { xoroshiro128plus } from 'pure-rand/generator/xoroshiro128plus';
import type { RandomGenerator } from 'pure-rand/types/RandomGenerator';
import { toHex } from '../../base/bytes.ts';
import type { Environment } from '../../base/environment.ts';

/** Seeded once from the environment, as every hop draws and none of it is secret. */
export class Chance {
  readonly #generator: RandomGenerator;
  readonly #idPrefix: string;
  #idsMade = 0;

  constructor(environment: Environment) {
    this.#idPrefix = toHex(environment.randomBytes(8));
    this.#generator = xoroshiro128plus(Number.parseInt(this.#idPrefix.slice(0, 8), 16) | 0);
  }

  /** Not repeated after a restart, so that an old answer cannot pass for a new one. */
  newId(): string {
    return `${this.#idPrefix}.${this.#idsMade++}`;
  }

  /** Both ends included. */
  integer(min: number, max: number): number {
    return uniformInt(this.#generator, min, max);
  }

  pick<T>(items: readonly T[]): T | undefined {
    return items[items.length > 1 ? this.integer(0, items.length - 1) : 0];
  }
}
