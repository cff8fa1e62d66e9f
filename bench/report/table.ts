import { median } from '../harness/statistics.ts';
import type { Row, Summary } from './rows.ts';

const threeDigits = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 });

export const figure = (value: number): string => threeDigits.format(value);
export const whole = (value: number): string => Math.round(value).toLocaleString('en');

export function inUnit(value: number, unit: string): string {
  return /^[/%]/.test(unit) ? `${figure(value)}${unit}` : `${figure(value)} ${unit}`;
}

/** The median, and the range. */
export function summaryOf(values: readonly number[]): string {
  const range =
    values.length > 1 ? ` (${figure(Math.min(...values))}–${figure(Math.max(...values))})` : '';
  return values.length === 0 ? '' : figure(median(values)) + range;
}

/** Markdown. With `isAligned`, the columns are padded for a terminal. */
export function table(header: string[], lines: string[][], isAligned = false): string {
  const widths = header.map((title, column) =>
    isAligned ? Math.max(title.length, ...lines.map((line) => line[column]?.length ?? 0)) : 0,
  );
  const format = (cells: string[]): string =>
    `| ${cells.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(' | ')} |`;
  const rule = `|${widths.map((width) => '-'.repeat(Math.max(3, width + 2))).join('|')}|`;
  return [format(header), rule, ...lines.map(format)].join('\n');
}

function targetOf({ target, unit }: Row): string {
  if (target === undefined) return '';
  const bound = target.of === 'ratio' ? `${target.bound}×` : inUnit(target.bound, unit);
  return `${target.is} ${bound}`;
}

export function ratioTable(summaries: readonly Summary[], isAligned = false): string {
  const lines = summaries.map(({ row, ours, theirs, ratio, isMet }) => [
    row.work,
    inUnit(ours, row.unit),
    theirs === undefined ? '' : `${row.against}: ${inUnit(theirs, row.unit)}`,
    ratio ? `${figure(ratio.median)}×` : '',
    ratio ? `${figure(ratio.lowest)}–${figure(ratio.highest)}` : '',
    targetOf(row),
    isMet === undefined ? '' : isMet ? 'yes' : '**no**',
  ]);
  return table(['Work', 'Quorate', 'Against', 'Ratio', 'Range', 'Target', 'Met'], lines, isAligned);
}
