// Finds the delimiter and the header together: they are the pair under which the key column's
// name is a cell of its own.
import { InvalidInputError, LimitError } from '../base/errors.ts';
import { formatBytes } from '../base/limits.ts';
import { grouped, quoted } from '../base/words.ts';
import { looseName, maxColumns, nameColumns, unknownColumn } from './column-names.ts';
import { type CsvRow, csvRows, type Dialect } from './csv-rows.ts';
import { BrokenFile } from './findings.ts';
import type { ImportOptions } from './types.ts';

export interface Layout extends Dialect {
  header: CsvRow;
  /** Whether there is text above the header, other than a `sep=` line. */
  hasTitle: boolean;
}

interface Reading extends Dialect {
  rows: CsvRow[];
  broken?: BrokenFile;
}

const delimiters = [',', ';', '\t', '|'];
const delimiterNames = new Map([
  ['comma', ','],
  ['semicolon', ';'],
  ['tab', '\t'],
  ['\\t', '\t'],
  ['pipe', '|'],
  ['space', ' '],
]);
const sampleRows = 100;
const maxHeaderLength = 256 * 1024;

/** How much text `findLayout` needs: room for a title and the longest header. */
export const sampleLength: number = 2 * maxHeaderLength;

/** `sample` is the start of the file, from `options.headerLine` if that is given. */
export async function findLayout(sample: string, options: ImportOptions): Promise<Layout> {
  const declared = /^"?sep=([^"\r\n])"?[,;\t ]*[\r\n]/i.exec(sample)?.[1];
  const given = options.delimiter ?? (options.format === 'tsv' ? '\t' : declared);
  const readings: Reading[] = [];
  for (const delimiter of given === undefined ? delimiters : [parseDelimiter(given)]) {
    const dialect = { delimiter, quotes: options.quotes ?? true };
    readings.push(await readSample(sample, dialect, declared === undefined ? 1 : 2));
  }

  const shift = (options.headerLine ?? 1) - 1;
  const layouts = readings.flatMap(({ rows, delimiter, quotes }): Layout[] => {
    const header = findHeader(options.headerLine ? rows.slice(0, 1) : rows, options.key);
    if (header === undefined) return [];
    const hasTitle = header !== rows[0];
    return [{ delimiter, quotes, hasTitle, header: { ...header, line: header.line + shift } }];
  });
  const layout = best(layouts, ({ header }) => extent(header));
  if (layout === undefined) throw noHeader(readings, options, shift);
  checkWidth(layout.header);
  return layout;
}

function parseDelimiter(given: string): string {
  const delimiter = delimiterNames.get(given.toLowerCase()) ?? given;
  if (/^[^"\r\n]$/u.test(delimiter)) return delimiter;
  throw new InvalidInputError(
    `${quoted(given)} cannot separate cells. Give --delimiter one character, or the word tab.`,
  );
}

/** Reads on past bad quotes, which a title may have and the sample's cut end often has. */
async function readSample(sample: string, dialect: Dialect, firstLine: number): Promise<Reading> {
  const reading: Reading = { ...dialect, rows: [] };
  for (let line = firstLine, attempt = 0; attempt < 5; attempt++) {
    try {
      for await (const rows of csvRows(inPieces(sample), dialect, line)) {
        reading.rows.push(...rows.slice(0, sampleRows - reading.rows.length));
        if (reading.rows.length === sampleRows) break;
      }
      break;
    } catch (error) {
      if (!(error instanceof BrokenFile)) throw error;
      reading.broken ??= error;
      line = error.line + 1;
    }
  }
  return reading;
}

/** Small pieces, so that parsing stops soon after enough rows. */
function* inPieces(sample: string): Iterable<string> {
  for (const [piece] of sample.matchAll(/.{1,4096}\n?/gsu)) yield piece;
}

function findHeader(rows: readonly CsvRow[], key: string): CsvRow | undefined {
  const wanted = looseName(key);
  const naming = rows.filter(
    ({ cells }) => cells.length > maxColumns || cells.some((cell) => looseName(cell) === wanted),
  );
  // A title may name the key column too, but is narrower than the table.
  const usual = usualExtent(rows);
  const header = naming.find((row) => extent(row) >= usual) ?? best(naming, extent);
  if (header !== undefined) return isInsideTable(header, rows) ? undefined : header;
  // A column without a name can be the key under the name that it is given.
  const first = rows.find((row) => extent(row) >= usual);
  return first && nameColumns(first.cells).includes(key) ? first : undefined;
}

/** Two full rows right above it mean that this is data which happens to hold the key's name. */
function isInsideTable(row: CsvRow, rows: readonly CsvRow[]): boolean {
  const width = extent(row);
  const fullRowsAbove = rows.filter(
    ({ line, cells }) =>
      line < row.line && line >= row.line - 2 && cells.filter(Boolean).length >= width,
  );
  return width > 2 && fullRowsAbove.length === 2;
}

function noHeader(readings: Reading[], options: ImportOptions, shift: number): Error {
  const reading = best(readings, ({ rows }) => usualExtent(rows));
  const rows = reading?.rows ?? [];
  const usual = options.headerLine ? 0 : usualExtent(rows);
  const header = rows.find((row) => extent(row) >= usual);
  const broken = reading?.broken;
  if (broken && (header === undefined || broken.line < header.line)) {
    return new InvalidInputError(`Line ${broken.line + shift}: ${broken.message}`);
  }
  if (header === undefined) {
    return new InvalidInputError('There is no header row. Put the column names above the data.');
  }
  const hint = header.cells.some((cell) => cell.includes('\0'))
    ? ' The file may not be text; if it is, name its encoding with --encoding.'
    : ` If line ${header.line + shift} is not the header, or is split wrongly, pass --header-line or --delimiter.`;
  return unknownColumn(
    nameColumns(header.cells.slice(0, extent(header))),
    options.key,
    '--key',
    hint,
  );
}

function checkWidth({ line, cells }: CsvRow): void {
  if (cells.length <= maxColumns && cells.join().length <= maxHeaderLength) return;
  throw new LimitError(
    `The header on line ${line} has more than ${grouped(maxColumns)} columns or ${formatBytes(maxHeaderLength)} of names. Use fewer, or JSON Lines.`,
  );
}

/** The number of cells up to the last that is filled. */
export function extent({ cells }: CsvRow): number {
  return cells.findLastIndex((cell) => cell !== '') + 1;
}

/** The commonest extent; of equally common ones, the largest. */
function usualExtent(rows: readonly CsvRow[]): number {
  const extents = rows.map(extent).sort((a, b) => b - a);
  return best(extents, (one) => extents.filter((other) => other === one).length) ?? 0;
}

/** The first item with the highest score. */
function best<T>(items: readonly T[], score: (item: T) => number): T | undefined {
  const scores = items.map(score);
  return items[scores.indexOf(Math.max(...scores))];
}
