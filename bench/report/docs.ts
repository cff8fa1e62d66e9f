// The generated parts of docs/benchmarks.md, and the saved readings that they are made from.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { UsageError } from '../harness/failure.ts';
import { inRepository } from '../harness/paths.ts';
import { chart } from './chart.ts';
import { type Reading, type Row, summarize } from './rows.ts';
import { ratioTable } from './table.ts';

export interface Result {
  /** The command and the machine, as a sentence. */
  readonly origin: string;
  /** One for each run. */
  readonly readings: readonly Reading[];
}

/** By the row's id. */
export type Results = Record<string, Result>;

const pagePath = inRepository('docs/benchmarks.md');
const chartPath = inRepository('docs/benchmarks.svg');
const resultsPath = inRepository('bench/results.json');

/** The page up to and including the opening marker, and from the closing one on. */
function around(part: string): [string, string] {
  const page = readFileSync(pagePath, 'utf8');
  const [opening, closing] = [`<!-- begin ${part} -->`, `<!-- end ${part} -->`];
  const [start, end] = [page.indexOf(opening), page.indexOf(closing)];
  if (start < 0 || end < start)
    throw new UsageError(`docs/benchmarks.md needs the markers ${opening} and ${closing}.`);
  return [page.slice(0, start + opening.length), page.slice(end)];
}

/** For use before a long run. */
export function demandMarkers(part: string): void {
  around(part);
}

export function writePart(part: string, content: string): void {
  const [before, after] = around(part);
  writeFileSync(pagePath, `${before}\n\n${content}\n\n${after}`);
}

/** The most common origin stands for the table, and the others name their rows. */
function describeOrigins(rows: readonly (Result & { row: Row })[]): string[] {
  const groups = [...new Set(rows.map(({ origin }) => origin))]
    .map((origin) => ({ origin, members: rows.filter((row) => row.origin === origin) }))
    .sort((a, b) => b.members.length - a.members.length);
  return groups.map(({ origin, members }, index) =>
    index === 0 ? origin : `For ${members.map(({ row }) => `“${row.work}”`).join(', ')}: ${origin}`,
  );
}

/** Rows that are not among the `fresh` results keep their saved readings. */
export function writeRatios(rows: readonly Row[], fresh: Results): void {
  const saved: Results = existsSync(resultsPath)
    ? JSON.parse(readFileSync(resultsPath, 'utf8'))
    : {};
  const measured = rows.flatMap((row) => {
    const result = fresh[row.id] ?? saved[row.id];
    return result ? { row, ...result } : [];
  });
  const results = Object.fromEntries(measured.map(({ row, ...result }) => [row.id, result]));
  writeFileSync(resultsPath, `${JSON.stringify(results, null, 2)}\n`);

  const summaries = measured.map(({ row, readings }) => summarize(row, readings));
  writeFileSync(chartPath, chart(summaries));
  const image = '![The ratios and their targets, on a log scale](benchmarks.svg)';
  writePart('ratios', [ratioTable(summaries), ...describeOrigins(measured), image].join('\n\n'));
}
