// The report that test/fixtures/record-surface.mjs made of the release.
import { readFileSync } from 'node:fs';

export const readReport = (name: string): string =>
  readFileSync(new URL(`../../fixtures/format-1/surface/${name}`, import.meta.url), 'utf8');

/** The lines of a report that are not among `facts`. */
export function lostFrom(name: string, facts: readonly string[]): string[] {
  const kept = new Set(facts);
  return readReport(name)
    .trimEnd()
    .split('\n')
    .filter((fact) => !kept.has(fact));
}
