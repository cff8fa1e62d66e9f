import { utf8Length } from '../base/bytes.ts';
import { limits } from '../base/limits.ts';
import { counted, quoted } from '../base/words.ts';
import type { Value } from '../machine/value.ts';
import { findName, nameColumns, unknownColumn } from './column-names.ts';
import { type CellType, ColumnTally, cellValue, decideTypes } from './column-types.ts';
import { extent, type Layout } from './csv-layout.ts';
import { type CsvRow, csvRows, rowTooLarge } from './csv-rows.ts';
import type { Findings } from './findings.ts';
import type { ImportOptions, Row, Table, Text } from './types.ts';

interface StoredColumn {
  index: number;
  name: string;
  type: CellType;
}

/** Checks and reads the rows of delimited text, once its layout is known. */
export class CsvTable {
  readonly #layout: Layout;
  readonly #options: ImportOptions;
  readonly #names: string[];
  readonly #keyIndex: number;
  readonly #valueIndex: number | undefined;
  readonly #tallies: ColumnTally[];
  readonly #namesBytes: number;
  #shortRows = 0;
  #firstShortLine = 0;
  #lastRow: CsvRow | undefined;

  constructor(layout: Layout, options: ImportOptions) {
    this.#layout = layout;
    this.#options = options;
    this.#names = nameColumns(layout.header.cells);
    this.#namesBytes = utf8Length(JSON.stringify(this.#names));
    const { key, value, text = [] } = options;
    this.#keyIndex = this.#indexOf(key, '--key');
    this.#valueIndex = value === undefined ? undefined : this.#indexOf(value, '--value');
    const asText = text === 'all' ? [] : text.map((name) => this.#indexOf(name, '--text'));
    this.#tallies = this.#names.map((name, index) => {
      const unused = this.#valueIndex !== undefined && index !== this.#valueIndex;
      const keepText = text === 'all' || index === this.#keyIndex || asText.includes(index);
      return new ColumnTally(name, keepText || unused, options);
    });
  }

  async check(text: Text, findings: Findings): Promise<Table> {
    await findings.checkEach(this.#dataRows(text), (row) => this.#checkRow(row, findings));
    const { delimiter, header } = this.#layout;
    const { types, notes } = decideTypes(this.#tallies, delimiter, this.#options);
    // A column with neither a name nor a cell is a spreadsheet's leftover.
    const stored = this.#tallies
      .map(({ name }, index) => ({ index, name, type: types[index] ?? 'text' }))
      .filter(({ index }) => header.cells[index]?.trim() || this.#tallies[index]?.filled);
    return {
      format: delimiter === '\t' ? 'tsv' : 'csv',
      delimiter,
      headerLine: header.line,
      columns: stored.map(({ name, type }) => ({ name, type: type === 'text' ? type : 'number' })),
      notes: [...this.#shapeNotes(stored), ...notes],
      read: (again) => this.#read(again, stored),
    };
  }

  #checkRow(row: CsvRow, findings: Findings): void {
    const problem = this.#problemWith(row);
    if (problem !== undefined) {
      findings.addProblem(row, problem);
      return;
    }
    if (row.cells.length < extent(this.#layout.header) && this.#shortRows++ === 0) {
      this.#firstShortLine = row.line;
    }
    this.#lastRow = row;
    this.#tallies.forEach((tally, index) => {
      tally.add(row.cells[index] ?? '', row.line);
    });
    const bytes = this.#valueBytes(row);
    if (bytes > limits.maxValueBytes) throw rowTooLarge();
    findings.addRow(row, this.#keyOf(row), bytes);
  }

  #problemWith(row: CsvRow): (() => string) | undefined {
    const { cells } = row;
    const header = this.#layout.header.cells;
    const key = cells[this.#keyIndex] ?? '';
    if (cells.length > header.length && extent(row) > header.length) {
      return () =>
        `The row has ${extent(row)} cells and the header has ${header.length}, so ${quoted(cells[extent(row) - 1] ?? '')} has no column. Put quotes around a cell that holds ${this.#delimiterInWords()}, or add a column name.`;
    }
    if (cells.length === 1 && (extent(this.#layout.header) > 2 || cells[0] === '```')) {
      return () =>
        `${quoted(cells[0] ?? '')} is not a row of the table: it has no ${this.#delimiterInWords()}. Remove the line, or give it its other cells.`;
    }
    if (key.trim() === '') {
      return () =>
        `The key is missing: ${quoted(this.#names[this.#keyIndex] ?? '')} is empty. Fill it in, or remove the row.`;
    }
    const isHeader = (): boolean => header.every((name, index) => name === (cells[index] ?? ''));
    if (header.length > 1 && key === header[this.#keyIndex] && isHeader()) {
      return () => 'The row repeats the header. Remove it.';
    }
    return undefined;
  }

  #delimiterInWords(): string {
    const { delimiter } = this.#layout;
    return delimiter === '\t' ? 'tabs' : quoted(delimiter);
  }

  #shapeNotes(stored: readonly StoredColumn[]): string[] {
    const { header, hasTitle } = this.#layout;
    const notes = hasTitle
      ? [`The header is on line ${header.line}; the text above it is skipped.`]
      : [];
    for (const { index, name } of stored) {
      const written = header.cells[index]?.trim();
      if (written === name) continue;
      const reason = written ? `repeats the name ${quoted(written)}` : 'has no name';
      notes.push(`Column ${index + 1} ${reason}, so it is stored as ${quoted(name)}.`);
    }
    if (this.#shortRows > 0) {
      notes.push(
        `Cells are missing at the end of ${counted(this.#shortRows, 'row')}, first on line ${this.#firstShortLine}. They count as empty.`,
      );
    }
    const last = this.#lastRow;
    if (last && /^((grand |sub)?totals?|sum|summe|gesamt):?$/i.test(last.cells[0] ?? '')) {
      notes.push(
        `Line ${last.line} looks like a row of totals, and is imported like any other. Remove it if it is not data.`,
      );
    }
    return notes;
  }

  async *#read(text: Text, stored: readonly StoredColumn[]): AsyncGenerator<Row[]> {
    const alone = stored.find(({ index }) => index === this.#valueIndex);
    const valueOfRow = ({ cells }: CsvRow): Value => {
      if (this.#valueIndex !== undefined) {
        return cellValue(cells[this.#valueIndex] ?? '', alone?.type ?? 'text');
      }
      // `fromEntries` defines each field, so `__proto__` stays an ordinary one.
      return Object.fromEntries(
        stored.map(({ index, name, type }) => [name, cellValue(cells[index] ?? '', type)]),
      );
    };
    for await (const rows of this.#dataRows(text)) {
      yield rows.map((row) => {
        const key = this.#keyOf(row);
        const bytes = utf8Length(key) + this.#valueBytes(row);
        return { line: row.line, key, value: valueOfRow(row), bytes };
      });
    }
  }

  async *#dataRows(text: Text): AsyncGenerator<CsvRow[]> {
    const headerLine = this.#layout.header.line;
    for await (const rows of csvRows(text, this.#layout, headerLine)) {
      yield rows[0]?.line === headerLine ? rows.slice(1) : rows;
    }
  }

  #keyOf({ cells }: CsvRow): string {
    return (this.#options.prefix ?? '') + cells[this.#keyIndex];
  }

  /** The types are not known while checking, so each cell counts at its longest: text or null. */
  #valueBytes({ cells }: CsvRow): number {
    const longest =
      this.#valueIndex === undefined
        ? this.#names.map((_, index) => cells[index] || null)
        : cells[this.#valueIndex] || null;
    const names = this.#valueIndex === undefined ? this.#namesBytes : 1;
    return names + utf8Length(JSON.stringify(longest));
  }

  #indexOf(wanted: string, option: string): number {
    const name = findName(this.#names, wanted);
    if (name === undefined) throw unknownColumn(this.#names, wanted, option);
    return this.#names.indexOf(name);
  }
}
