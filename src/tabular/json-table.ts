import { concatBytes, encodeUtf8, utf8Length } from '../base/bytes.ts';
import { InvalidInputError } from '../base/errors.ts';
import { describeInput, excerpt, quoted } from '../base/words.ts';
import type { Key } from '../machine/keys.ts';
import { fromJson, type Json } from '../machine/tagged-json.ts';
import { encodeValue, isPlainObject, type Value } from '../machine/value.ts';
import { findName, looseName, maxColumns, unknownColumn } from './column-names.ts';
import type { Findings } from './findings.ts';
import { type JsonRow, type NumberRules, parseJsonRow } from './json-row.ts';
import { type JsonText, splitJsonLines, splitJsonObjects } from './json-split.ts';
import type { ImportOptions, Row, Table, Text } from './types.ts';

// Bounds the memory spent on names when objects are used as maps.
const maxNamesLength = 1024 * 1024;

/** Checks and reads rows that are JSON objects. */
export class JsonTable {
  readonly #format: 'json' | 'jsonl';
  readonly #options: ImportOptions;
  readonly #rules: NumberRules;
  readonly #names = new Set<string>();
  #namesLength = 0;
  #parsedRows = 0;
  #keyedRows = 0;
  #lastFields: JsonRow['fields'] = {};
  #bigIntegerNote: string | undefined;

  constructor(format: 'json' | 'jsonl', options: ImportOptions) {
    this.#format = format;
    this.#options = options;
    this.#rules = { round: options.round, keepsText: textFilter(options.text) };
  }

  async check(text: Text, findings: Findings): Promise<Table> {
    await findings.checkEach(this.#split(text), (source) => this.#checkRow(source, findings));
    const names = [...this.#names];
    if (this.#parsedRows > 0) this.#checkNames(names);
    const notes = this.#bigIntegerNote === undefined ? [] : [this.#bigIntegerNote];
    if (this.#options.value === undefined && names.join() === 'key,value') {
      notes.push(
        'The rows look like an export, and are stored whole. To restore the exported values, add --value value.',
      );
    }
    return {
      format: this.#format,
      columns: names.map((name) => ({ name, type: 'json' })),
      notes,
      read: (again) => this.#read(again),
    };
  }

  #checkRow(source: JsonText, findings: Findings): void {
    const row = parseJsonRow(source.text, this.#rules);
    this.#parsedRows++;
    this.#lastFields = row.fields;
    for (const name of Object.keys(row.fields)) this.#noteName(name);
    if (row.bigInteger !== undefined) {
      this.#bigIntegerNote ??= `Integers too long for a number, such as ${excerpt(row.bigInteger)} on line ${source.line}, are stored exactly as big integers. To store text instead, pass --text COLUMN.`;
    }
    const keyField = fieldName(row, this.#options.key);
    if (keyField === undefined) {
      findings.addProblem(source, () => missingKey(this.#options.key).message);
      return;
    }
    this.#keyedRows++;
    findings.addRow(source, this.#keyOf(row), encodeValue(this.#valueOf(row)).length);
  }

  #noteName(name: string): void {
    if (this.#names.has(name) || this.#listIsFull()) return;
    this.#names.add(name);
    this.#namesLength += name.length;
  }

  #listIsFull(): boolean {
    return this.#names.size >= maxColumns || this.#namesLength >= maxNamesLength;
  }

  /** A name that no row has is a mistake in the options, not in every row. */
  #checkNames(names: readonly string[]): void {
    const { key, value, text } = this.#options;
    if (this.#keyedRows === 0) throw unknownColumn(names, key, '--key', this.#wrapperHint());
    if (this.#listIsFull()) return;
    const known = new Set(names.map(looseName));
    if (value !== undefined && !known.has(looseName(value))) {
      throw unknownColumn(names, value, '--value');
    }
    const stray = text === 'all' ? undefined : text?.find((name) => !known.has(looseName(name)));
    if (stray !== undefined) throw unknownColumn(names, stray, '--text');
  }

  #wrapperHint(): string {
    const holdsRows = ([, item]: [string, Json]): boolean =>
      Array.isArray(item) && isPlainObject(item[0]);
    const field = Object.entries(this.#lastFields).find(holdsRows)?.[0];
    if (this.#parsedRows > 1 || field === undefined) return '';
    return ` If the rows are inside ${quoted(field)}, take that array out first, for instance with jq.`;
  }

  async *#read(text: Text): AsyncGenerator<Row[]> {
    for await (const sources of this.#split(text)) {
      yield sources.map(({ line, text: rowText }) => {
        const row = parseJsonRow(rowText, this.#rules);
        const key = this.#keyOf(row);
        const value = this.#valueOf(row);
        const keyBytes = typeof key === 'string' ? utf8Length(key) : key.length;
        return { line, key, value, bytes: keyBytes + encodeValue(value).length };
      });
    }
  }

  #split(text: Text): AsyncIterable<JsonText[]> {
    return this.#format === 'jsonl' ? splitJsonLines(text) : splitJsonObjects(text);
  }

  #keyOf(row: JsonRow): Key {
    const { key: wanted, prefix = '' } = this.#options;
    const field = fieldName(row, wanted) ?? wanted;
    const key = fromJson(row.fields[field] ?? null);
    if (key === null || key === '' || (key instanceof Uint8Array && key.length === 0)) {
      throw missingKey(field);
    }
    if (key instanceof Uint8Array) return concatBytes([encodeUtf8(prefix), key]);
    if (typeof key === 'string') return prefix + key;
    if (typeof key === 'number' || typeof key === 'bigint') {
      return prefix + (row.spellings.get(field) ?? key);
    }
    throw new InvalidInputError(
      `The key ${quoted(field)} is ${describeInput(key)}. Make it text or a number, or choose another --key.`,
    );
  }

  #valueOf(row: JsonRow): Value {
    const wanted = this.#options.value;
    if (wanted === undefined) return fromJson(row.fields);
    const field = fieldName(row, wanted);
    if (field !== undefined) return fromJson(row.fields[field] ?? null);
    throw new InvalidInputError(`The row has no ${quoted(wanted)}. Add it, or remove the row.`);
  }
}

function fieldName({ fields }: JsonRow, wanted: string): string | undefined {
  return Object.hasOwn(fields, wanted) ? wanted : findName(Object.keys(fields), wanted);
}

function missingKey(field: string): InvalidInputError {
  return new InvalidInputError(
    `The key is missing: ${quoted(field)} is absent or empty. Fill it in, or remove the row.`,
  );
}

function textFilter(text: ImportOptions['text']): NumberRules['keepsText'] {
  if (text === 'all') return () => true;
  if (text === undefined || text.length === 0) return undefined;
  const names = new Set(text.map(looseName));
  return (field) => names.has(looseName(field));
}
