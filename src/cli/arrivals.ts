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

export function describeSnapshot(pages: number): string {
  return pages > 0 ? `, with a snapshot of ${counted(pages, 'page')}` : '';
}
