// Finds how a trace's lines split into cells, and which cells matter.
import { parseTime, type TimeUnit } from './times.ts';

/** Where the time and the two devices are, counted from 0. */
export type Columns = readonly [time: number, a: number, b: number];

export interface Header {
  readonly columns: Columns;
  readonly unit: TimeUnit | undefined;
}

/** A space stands for any run of white space. */
const separators = ['\t', ';', ',', '|', ' '];

const timeWords = /^(t|ts|time|timestamp|date|datetime|when|start)$/;
const unitWords: readonly [TimeUnit, RegExp][] = [
  ['ms', /^(ms|millis|milliseconds?)$/],
  ['s', /^(s|secs?|seconds?)$/],
  ['m', /^(mins?|minutes?)$/],
  ['h', /^hours?$/],
  ['d', /^days?$/],
];
const deviceWords =
  /^(a|b|i|j|u|v|from|to|src|dst|source|target|(id|node|device|person|user|peer)[12ab]|node|device|person|user|peer)$/;

const cellPatterns = new Map(
  separators.map((separator) => [
    separator,
    separator === ' '
      ? /(?:"((?:[^"]|"")*)"|(\S+))(\s+|$)/gy
      : new RegExp(`(?: *"((?:[^"]|"")*)" *|([^${separator}]*))([${separator}]|$)`, 'gy'),
  ]),
);

export function splitCells(line: string, separator: string): string[] {
  const cells: string[] = [];
  const text = separator === ' ' ? line.trim() : line;
  for (const [, inQuotes, bare, end] of text.matchAll(cellPatterns.get(separator) as RegExp)) {
    const cell = (inQuotes?.replaceAll('""', '"') ?? bare ?? '').trim();
    // White space has split a date from its time of day.
    if (separator === ' ' && /^\d\d?:\d\d/.test(cell) && /^\d{4}[-/]/.test(cells.at(-1) ?? '')) {
      cells.push(`${cells.pop()} ${cell}`);
    } else cells.push(cell);
    if (end === '') break;
  }
  return cells;
}

/** The separator under which the line is a contact, if there is one. */
export function findSeparator(line: string, columns: Columns): string | undefined {
  const fitting = separators.filter(
    (separator) => splitCells(line, separator).length > Math.max(...columns),
  );
  // Spaces come last: in "2 Jan 2030,van,desk" they would make a contact of the date.
  return fitting.find((separator) => {
    if (separator === ' ' && fitting.length > 1) return false;
    const cells = splitCells(line, separator);
    return columns.every((column) => cells[column]) && parseTime(cells[columns[0]] ?? '');
  });
}

/** A line that names a time column and two more. */
export function readHeader(line: string): Header | undefined {
  for (const separator of separators) {
    const cells = splitCells(line, separator);
    if (cells.length < 3 || cells.some((cell) => parseTime(cell))) continue;
    const words = cells.map((cell) =>
      cell
        .replace(/([a-z])([A-Z])/g, '$1 $2')
        .toLowerCase()
        .split(/[^a-z\d]+/),
    );
    const named = (pattern: RegExp): number[] =>
      words.flatMap((name, column) => (name.some((word) => pattern.test(word)) ? [column] : []));
    const [time] = [...named(timeWords), ...unitWords.flatMap(([, pattern]) => named(pattern))];
    if (time === undefined) continue;
    const devices = named(deviceWords).filter((column) => column !== time);
    const others = cells.flatMap((cell, column) => (cell && column !== time ? [column] : []));
    const [a, b] = devices.length >= 2 ? devices : others;
    if (a === undefined || b === undefined) continue;
    const unit = unitWords.find(([, pattern]) => named(pattern).includes(time))?.[0];
    return { columns: [time, a, b], unit };
  }
  return undefined;
}
