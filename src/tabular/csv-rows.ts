import { CsvError, Parser } from 'csv-parse';
import { InvalidInputError, LimitError } from '../base/errors.ts';
import { formatBytes, limits } from '../base/limits.ts';
import { BrokenFile } from './findings.ts';
import { countLineBreaks, fromLine } from './lines.ts';
import type { Text } from './types.ts';

export interface Dialect {
  delimiter: string;
  quotes: boolean;
}

export interface CsvRow {
  line: number;
  cells: string[];
}

/** The rows from line `firstLine` on, without blank ones. Spaces outside quotes are dropped. */
export async function* csvRows(
  text: Text | Iterable<string>,
  dialect: Dialect,
  firstLine: number,
): AsyncGenerator<CsvRow[]> {
  const parser = new RowParser(dialect, firstLine);
  for await (const piece of fromLine(text, firstLine)) yield* parser.feed(piece);
  yield* parser.feed(undefined);
}

/**
 * Adds two things to csv-parse. It numbers lines itself, because the library counts a CRLF inside
 * quotes twice. And it bounds a row itself, because `max_record_size` overlooks empty cells.
 */
class RowParser extends Parser {
  #rows: CsvRow[] = [];
  /** The first line's number, plus the lines of every row so far. */
  #rowLines: number;
  #openBytes = 0;

  constructor({ delimiter, quotes }: Dialect, firstLine: number) {
    super({
      delimiter,
      quote: quotes ? '"' : false,
      record_delimiter: ['\r\n', '\n', '\r'],
      relax_column_count: true,
      // Together these allow 5" in a bare cell, and still refuse text after a closing quote.
      relax_quotes: true,
      trim: true,
      skip_empty_lines: true,
    });
    this.#rowLines = firstLine;
    // Failures are taken from the callbacks in `feed`.
    this.on('error', () => {});
  }

  /** Where the open row starts. */
  get #line(): number {
    return this.#rowLines + this.info.empty_lines;
  }

  /** Takes rows as they are parsed: the stream's own queue would lose those before a failure. */
  override push(cells: string[] | null): boolean {
    if (cells === null) return false;
    if (cells.some((cell) => cell !== '')) this.#rows.push({ line: this.#line, cells });
    this.#rowLines++;
    for (const cell of cells) this.#rowLines += countLineBreaks(cell);
    return true;
  }

  /** Undefined ends the text. */
  async *feed(piece: string | undefined): AsyncGenerator<CsvRow[]> {
    const bytes = piece === undefined ? undefined : Buffer.from(piece);
    this.#openBytes += bytes?.length ?? 0;
    const firstLine = this.#line;
    const failure = await new Promise<unknown>((resolve) => {
      if (bytes === undefined) this.end(resolve);
      else this.write(bytes, resolve);
    });
    if (this.#line > firstLine) this.#openBytes = 0;
    yield this.#rows;
    this.#rows = [];
    if (failure instanceof CsvError) throw new BrokenFile(this.#line, badQuote(failure));
    if (failure) throw failure;
    if (this.#openBytes > limits.maxValueBytes) throw new BrokenFile(this.#line, rowTooLarge());
  }
}

function badQuote({ code }: CsvError): InvalidInputError {
  const cause =
    code === 'CSV_QUOTE_NOT_CLOSED'
      ? 'A quote is opened and never closed.'
      : 'A quoted cell is not closed, or has text after its closing quote.';
  return new InvalidInputError(
    `${cause} Put the whole cell in quotes and double those inside it, or pass --no-quotes if quotes are ordinary text here.`,
  );
}

export function rowTooLarge(): LimitError {
  return new LimitError(
    `The row is larger than ${formatBytes(limits.maxValueBytes)}. Look for a quote that is never closed, or split the row over several keys.`,
  );
}
