import { xoroshiro128plus } from 'pure-rand/generator/xoroshiro128plus';
import type { RandomGenerator } from 'pure-rand/types/RandomGenerator';
import { sha256 } from './crypto.ts';

/** A generator that gives the same sequence for the same seed. It is not fit for keys. */
export function seededGenerator(seed: number | string): RandomGenerator {
  // Hashed, because the generator's first outputs for neighbouring seeds are alike.
  const generator = xoroshiro128plus(Number.parseInt(sha256(String(seed)).slice(0, 8), 16) | 0);
  for (let i = 0; i < 16; i++) generator.next();
  return generator;
}
