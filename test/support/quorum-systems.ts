// Quorum systems over voters named a, b, c, …
import { gatedSystem } from '../../src/consensus/quorum/gated.ts';
import { parseSpec } from '../../src/consensus/quorum/spec.ts';
import { weightedMajority } from '../../src/consensus/quorum/weighted.ts';

export const weighted = (...weights: number[]) =>
  weightedMajority(weights.map((weight, index) => ['abcdefg'.charAt(index), weight]));

/** `coterie('ab', 'ac', 'bcd')` has those quorums, and every set that contains one. */
export const coterie = (...quorums: string[]) =>
  gatedSystem(parseSpec(`coterie:${quorums.map((quorum) => [...quorum]).join('/')}`));

/** "2 1 1" gives weights, and "ab ac bcd" a coterie. */
export function quorumSystem(text: string) {
  const words = text.split(' ');
  return /^\d/.test(text) ? weighted(...words.map(Number)) : coterie(...words);
}
