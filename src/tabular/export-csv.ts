import type { FileHandle } from 'node:fs/promises';
import { stringify } from 'csv-stringify/sync';
import { LimitError } from '../base/errors.ts';
import { grouped } from '../base/words.ts';
import { isPlainObject, type Value } from '../machine/value.ts';
import { maxColumns } from './column-names.ts';
import { csvCell, neutralise } from './csv-cell.ts';
import { type Entries, pieceLength } from './export-jsonl.ts';
import { appendToTempFile, openTempFile, readAt } from './temp-file.ts';

/** A field's name, or `whole` for values that are not objects. */
type ColumnId = string | typeof whole;
const whole = Symbol('the whole value');

/** The key, and each filled cell with its column's position after the key. */
type SparseRow = [key: string, cells: [column: number, cell: string][]];

// Quoted so that padding survives, and so that a reader that also splits at these leaves them be.
const needsQuotes = /^\s|\s$|[;\t|]/;

/**
 * A `key` column, then one column for each field of any value. The header is known only at the
 * end, so rows wait in a temporary file: listing twice might not give the same entries.
 */
export async function* exportCsv(entries: Entries): AsyncGenerator<string> {
  const spool = await openTempFile();
  try {
    const columns = new Map<ColumnId, number>();
    const pieceSizes = await spoolRows(entries, columns, spool);
    yield csvLines([headerOf([...columns.keys()])]);
    let position = 0;
    for (const size of pieceSizes) {
      const rows: SparseRow[] = JSON.parse((await readAt(spool, position, size)).toString());
      position += size;
      // A few sparse rows can make a lot of commas.
      const step = Math.ceil(pieceLength / (columns.size + 1));
      for (let start = 0; start < rows.length; start += step) {
        yield csvLines(rows.slice(start, start + step).map((row) => fill(row, columns.size)));
      }
    }
  } finally {
    await spool.close();
  }
}

/** Writes JSON arrays of rows one after another, and returns the size of each. */
async function spoolRows(
  entries: Entries,
  columns: Map<ColumnId, number>,
  spool: FileHandle,
): Promise<number[]> {
  const sizes: number[] = [];
  let piece = '';
  const flush = async (): Promise<void> => {
    const bytes = Buffer.from(`[${piece.slice(1)}]`);
    piece = '';
    sizes.push(bytes.length);
    await appendToTempFile(spool, bytes);
  };
  for await (const { key, value } of entries) {
    const fields: [ColumnId, Value][] = isPlainObject(value)
      ? Object.entries(value as Record<string, Value>)
      : [[whole, value]];
    const row: SparseRow = [
      csvCell(key),
      fields.map(([id, item]) => [positionOf(id, columns), csvCell(item)]),
    ];
    piece += `,${JSON.stringify(row)}`;
    if (piece.length >= pieceLength) await flush();
  }
  await flush();
  return sizes;
}

function positionOf(id: ColumnId, columns: Map<ColumnId, number>): number {
  const known = columns.get(id);
  if (known !== undefined) return known;
  if (columns.size + 1 >= maxColumns) {
    throw new LimitError(
      `The values have too many different fields for the ${grouped(maxColumns)} columns of a CSV file. Export a narrower prefix, or use --format jsonl.`,
    );
  }
  columns.set(id, columns.size);
  return columns.size - 1;
}

/** A field whose name is taken becomes `value.key`, `value.value`, and so on. */
function headerOf(ids: readonly ColumnId[]): string[] {
  const taken = new Set(ids.includes(whole) ? ['key', 'value'] : ['key']);
  const fields = new Set(ids);
  const names = ids.map((id) => {
    if (id === whole) return 'value';
    let name = neutralise(id);
    while (taken.has(name) || (name !== id && fields.has(name))) name = `value.${name}`;
    taken.add(name);
    return name;
  });
  return ['key', ...names];
}

function fill([key, cells]: SparseRow, columnCount: number): string[] {
  const row = new Array<string>(columnCount + 1).fill('');
  row[0] = key;
  for (const [column, cell] of cells) row[column + 1] = cell;
  return row;
}

function csvLines(rows: string[][]): string {
  return stringify(rows, { quoted_match: needsQuotes });
}
