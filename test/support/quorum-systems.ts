// Quorum systems over voters named a, b, c, …
import type { QuorumSystem } from '../../src/quorum/quorum-system.ts';
import { weightedMajority } from '../../src/quorum/weighted.ts';

export const weighted = (...weights: number[]) =>
  weightedMajority(weights.map((weight, index) => ['abcdefg'.charAt(index), weight]));

/** `coterie('ab', 'ac', 'bcd')` has those quorums, and every set that contains one. */
export function coterie(...quorums: string[]): QuorumSystem {
  const isQuorum = (some: readonly string[]) =>
    quorums.some((quorum) => [...quorum].every((voter) => some.includes(voter)));
  return {
    voters: [...new Set(quorums.join(''))].sort(),
    isQuorum,
    beats: isQuorum,
    weightOf: (some) => some.length,
  };
}

/** "2 1 1" gives weights, and "ab ac bcd" a coterie. */
export function quorumSystem(text: string) {
  const words = text.split(' ');
  return /^\d/.test(text) ? weighted(...words.map(Number)) : coterie(...words);
}
