// QUORATE_FUZZ_SEED picks other inputs, and QUORATE_FUZZ_SCALE multiplies how many there are.
import { expect, test } from 'vitest';
import { Random } from '../../src/sim/world/random.ts';
import { mutate, mutateJson } from './mutate.ts';

const seed = process.env.QUORATE_FUZZ_SEED ?? '1';
const scale = Number(process.env.QUORATE_FUZZ_SCALE ?? 1);

export type ErrorClass = abstract new (...parameters: never[]) => Error;

/** Runs a test of `cases` attempts. `prepare` gives the attempt, which says how it ended. */
export function fuzz(
  name: string,
  cases: number,
  endings: readonly string[],
  prepare: () => Promise<(random: Random) => Promise<string>>,
) {
  test(name, { timeout: 60_000 * scale }, async () => {
    const attempt = await prepare();
    const random = new Random(`${seed} ${name}`);
    const seen = new Set<string>();
    for (let index = 0; index < cases * scale; index++) {
      try {
        seen.add(await attempt(random));
      } catch (cause) {
        const replay = `QUORATE_FUZZ_SEED=${seed} QUORATE_FUZZ_SCALE=${scale}`;
        throw new Error(`Case ${index} failed. Replay it with ${replay}.`, { cause });
      }
    }
    // Inputs that all end one way would be testing only the first check.
    expect([...seen]).toEqual(expect.arrayContaining([...endings]));
  });
}

/** Undefined if `work` throws one of the `refusals`. Any other error is a fault. */
export async function unlessRefused<T>(refusals: readonly ErrorClass[], work: () => T) {
  try {
    return { accepted: await work() };
  } catch (error) {
    if (refusals.some((refusal) => error instanceof refusal)) return undefined;
    throw error;
  }
}

export interface Decoder<T> {
  cases?: number;
  /** Each must be accepted. */
  samples: readonly (Uint8Array | string)[];
  /** The samples hold JSON, which is worth mutating as such. */
  isJson?: boolean;
  decode(input: Buffer, random: Random): T | Promise<T>;
  refusals: readonly ErrorClass[];
  /** Asserts that what was accepted round-trips, and puts it to its use. */
  use(decoded: T, input: Buffer): unknown;
}

/** Feeds a decoder random bytes, and mutations of valid input. */
export function fuzzDecoder<T>(name: string, decoder: Decoder<T>) {
  const { cases = 2_000, isJson, decode, refusals, use } = decoder;
  const samples = decoder.samples.map((sample) => Buffer.from(sample));
  const inputFrom = (random: Random) => {
    if (random.chance(0.05)) return Buffer.from(random.bytes(random.integer(0, 100)));
    const sample = random.pick(samples);
    if (isJson && random.chance(0.4)) return mutateJson(sample, random);
    // Some formats have a checksum that no mutation gets past.
    return random.chance(0.03) ? sample : mutate(sample, random, samples);
  };

  fuzz(name, cases, ['accepted', 'refused'], async () => {
    for (const sample of samples) await use(await decode(sample, new Random(0)), sample);
    return async (random) => {
      const input = inputFrom(random);
      try {
        const result = await unlessRefused(refusals, () => decode(input, random));
        if (result !== undefined) await use(result.accepted, input);
        return result === undefined ? 'refused' : 'accepted';
      } catch (cause) {
        const shown = input.subarray(0, 1_000).toString('hex');
        throw new Error(`The input, of ${input.length} bytes, starts ${shown}`, { cause });
      }
    };
  });
}

/** The bytes in pieces, as a stream might deliver them. */
export function inPieces(bytes: Buffer, random: Random) {
  const cuts = [0, 1, 2].map(() => random.integer(0, bytes.length)).sort((a, b) => a - b);
  return [0, ...cuts]
    .map((start, index) => bytes.subarray(start, cuts[index]))
    .filter((piece) => piece.length > 0);
}
