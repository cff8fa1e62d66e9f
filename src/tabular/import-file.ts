import { InvalidInputError } from '../base/errors.ts';
import { parseKey } from '../machine/keys.ts';
import { findLayout, sampleLength } from './csv-layout.ts';
import { CsvTable } from './csv-table.ts';
import { decode, detectEncoding } from './encoding.ts';
import { Findings } from './findings.ts';
import { InputFile, type Source } from './input-file.ts';
import { JsonTable } from './json-table.ts';
import { fromLine } from './lines.ts';
import type { ImportOptions, ImportPlan, OnProgress, Row, Text } from './types.ts';

export interface BatchOptions {
  /** 1,000 unless given. */
  maxRows?: number;
  /** 1 MiB unless given. A larger row is a batch of its own. */
  maxBytes?: number;
  onProgress?: OnProgress;
}

/** A file in which every row is known to be storable. Close it when done. */
export interface CheckedFile {
  readonly plan: ImportPlan;
  /** Reads the file again. Fails before handing on any row that differs from what was checked. */
  batches(options?: BatchOptions): AsyncGenerator<Row[]>;
  close(): Promise<void>;
}

const maxNotes = 20;

/** Reads the whole file and writes nothing. Fails with every problem that it can name. */
export async function checkFile(source: Source, options: ImportOptions): Promise<CheckedFile> {
  checkOptions(options);
  const file = await InputFile.open(source, options.signal);
  try {
    const encoding = await detectEncoding(file, options.encoding);
    const text = (onProgress?: OnProgress): Text => decode(file, encoding.name, onProgress);
    const reader = await chooseReader(text, file.name, options);
    const findings = new Findings();
    const { read, notes, ...shape } = await reader.check(text(options.onProgress), findings);
    findings.throwIfProblems(file.name);
    return {
      plan: {
        ...shape,
        encoding: encoding.name,
        rows: findings.rows,
        fileBytes: file.size,
        dataBytes: findings.dataBytes,
        notes: firstNotes(encoding.note === undefined ? notes : [encoding.note, ...notes]),
      },
      batches: (batching = {}) => inBatches(read(text(batching.onProgress)), batching),
      close: () => file.close(),
    };
  } catch (error) {
    await file.close();
    throw error;
  }
}

function checkOptions({ key, prefix, headerLine }: ImportOptions): void {
  if (key.trim() === '') {
    throw new InvalidInputError('--key is empty. Name the column that holds the keys.');
  }
  if (prefix) parseKey(prefix, 'The prefix');
  if (headerLine !== undefined && !(Number.isSafeInteger(headerLine) && headerLine > 0)) {
    throw new InvalidInputError('--header-line must be a line number, counted from 1.');
  }
}

/** Goes by the content first, because standard input has no name and names are often wrong. */
async function chooseReader(
  text: () => Text,
  fileName: string,
  options: ImportOptions,
): Promise<CsvTable | JsonTable> {
  const sample = await sampleOf(text());
  const start = sample.trimStart();
  if (start === '' && sample.length < sampleLength) {
    throw new InvalidInputError(
      `There is nothing to import: ${fileName} is empty. Check the step that made it.`,
    );
  }
  const isJson =
    options.format?.startsWith('json') ??
    (/^(\{\s*["}]|\[\s*(\{|\]\s*$))/.test(start) || /\.(json|jsonl|ndjson)$/i.test(fileName));
  if (isJson) return new JsonTable(isLinePerRow(start) ? 'jsonl' : 'json', options);
  const { headerLine } = options;
  const fromHeader = headerLine ? await sampleOf(fromLine(text(), headerLine)) : sample;
  return new CsvTable(await findLayout(fromHeader, options), options);
}

/** Two lines are looked at, so that one damaged line does not change how the rest is split. */
function isLinePerRow(start: string): boolean {
  if (start.startsWith('[')) return false;
  const [first = '', second = ''] = start.split(/[\r\n]+/, 2);
  return second.startsWith('{') || (first.startsWith('{') && first.trimEnd().endsWith('}'));
}

async function sampleOf(text: Text): Promise<string> {
  let sample = '';
  for await (const piece of text) {
    sample += piece;
    if (sample.length >= sampleLength) break;
  }
  return sample;
}

function firstNotes(notes: string[]): string[] {
  const hidden = notes.length - maxNotes;
  return hidden > 1 ? [...notes.slice(0, maxNotes), `…and ${hidden} more notes.`] : notes;
}

async function* inBatches(
  pieces: AsyncIterable<Row[]>,
  { maxRows = 1000, maxBytes = 1024 * 1024 }: BatchOptions,
): AsyncGenerator<Row[]> {
  let batch: Row[] = [];
  let bytes = 0;
  for await (const rows of pieces) {
    for (const row of rows) {
      if (batch.length > 0 && (batch.length === maxRows || bytes + row.bytes > maxBytes)) {
        yield batch;
        batch = [];
        bytes = 0;
      }
      batch.push(row);
      bytes += row.bytes;
    }
  }
  if (batch.length > 0) yield batch;
}
