import { grouped } from '../base/words.ts';
import { at } from './lists.ts';

export interface Table {
  readonly title: string;
  readonly columns: readonly string[];
  readonly rows: readonly (readonly string[])[];
}

/** Markdown, padded so that it reads as well on a terminal. */
export function tableLines({ title, columns, rows }: Table): string[] {
  const widths = columns.map((name, column) =>
    Math.max(name.length, ...rows.map((row) => at(row, column).length)),
  );
  const line = (cells: readonly string[]): string =>
    `| ${cells.map((cell, column) => cell.padEnd(at(widths, column))).join(' | ')} |`;
  const rule = widths.map((width) => '-'.repeat(width));
  return [title, '', ...[columns, rule, ...rows].map(line)];
}

export function formatMinutes(minutes: number): string {
  if (!Number.isFinite(minutes)) return 'never';
  if (minutes > 0 && minutes < 1) return String(Number(minutes.toPrecision(2)));
  return minutes < 1000 ? minutes.toFixed(1) : grouped(Math.round(minutes));
}

export function formatShare(share: number): string {
  return `${(100 * share).toFixed(1)}%`;
}
