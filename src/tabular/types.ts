import type { Key } from '../machine/keys.ts';
import type { Value } from '../machine/value.ts';

export type ImportFormat = 'csv' | 'tsv' | 'json' | 'jsonl';
export type DecimalMark = 'point' | 'comma';

export interface ImportOptions {
  /** The column whose text is each row's key. */
  key: string;
  /** Put before every key. */
  prefix?: string;
  /** Store this column alone, instead of the whole row. */
  value?: string;
  /** These four are found from the file unless given. */
  format?: ImportFormat;
  encoding?: string;
  delimiter?: string;
  headerLine?: number;
  /** Settles what 1.234 and 1,234 mean, and allows thousands separators. */
  decimal?: DecimalMark;
  /** Columns whose numbers stay text as written. */
  text?: readonly string[] | 'all';
  /** Accept decimals with more digits than a number holds. */
  round?: boolean;
  /** False if a double quote is an ordinary character. */
  quotes?: boolean;
  signal?: AbortSignal;
  /** Called as the checking pass goes through the file. */
  onProgress?: OnProgress;
}

export type OnProgress = (readBytes: number, fileBytes: number) => void;

export interface Column {
  name: string;
  /** `json`: each row says for itself. */
  type: 'text' | 'number' | 'json';
}

/** What the checking pass found. */
export interface ImportPlan {
  format: ImportFormat;
  encoding: string;
  delimiter?: string;
  headerLine?: number;
  columns: Column[];
  rows: number;
  fileBytes: number;
  /** The keys and values as stored take at most this. */
  dataBytes: number;
  /** Every choice that the user might want to overrule, one sentence or two each. */
  notes: string[];
}

export interface Row {
  /** Where the row starts in the file, counted from 1. */
  line: number;
  key: Key;
  value: Value;
  /** The key and value as stored take at most this. */
  bytes: number;
}

/** Decoded text in pieces, none of which ends inside a character or a CRLF. */
export type Text = AsyncIterable<string>;

/** What a format's checking pass hands back: its findings, and the way to read the rows. */
export interface Table
  extends Pick<ImportPlan, 'format' | 'delimiter' | 'headerLine' | 'columns' | 'notes'> {
  read(text: Text): AsyncIterable<Row[]>;
}
