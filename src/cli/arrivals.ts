// What a mailbox or a bundle brought, in words.
import { counted, grouped, shortList } from '../base/words.ts';
import type { Arrivals } from '../database/types.ts';

const maxNamed = 20;

export function describeSkipped({ skipped = [] }: Partial<Arrivals>): string[] {
  const isStranger = (problem: string): number =>
    Number(/^(belongs to another|is not a parcel)/.test(problem));
  const lines = skipped
    .toSorted((a, b) => isStranger(a.problem) - isStranger(b.problem))
    .slice(0, maxNamed)
    .map(({ name, problem }) => `Skipped: ${name} ${problem}.`);
  const more = skipped.length - maxNamed;
  return more > 0 ? [...lines, `Skipped ${grouped(more)} more; --json names them all.`] : lines;
}

export function describeMissing({ missing = [] }: Partial<Arrivals>): string[] {
  const counts = missing.map(({ writer, blocks }) => `${counted(blocks, 'block')} by ${writer}`);
  return counts.length > 0 ? [`Known of, but not here: ${shortList(counts, 'and')}.`] : [];
}

/** "2 blocks", "a snapshot of 3 pages", or both. */
export function describeCargo(blocks: number, pages: number, noun = 'block'): string {
  const snapshot = pages > 0 ? [`a snapshot of ${counted(pages, 'page')}`] : [];
  return [...snapshot, ...(blocks > 0 || pages === 0 ? [counted(blocks, noun)] : [])].join(' and ');
}

/** A parcel of another space is not worth reporting, since several spaces may share a mailbox. */
export const isOfAnotherSpace = ({ problem }: { problem: string }): boolean =>
  problem === 'belongs to another space';
