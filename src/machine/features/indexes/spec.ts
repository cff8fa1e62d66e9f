// What an index is, and where its rows lie.

import type { ByteString } from '../../../base/bytes.ts';
import type { Reader } from '../../../base/codec.ts';
import { Writer } from '../../../base/codec.ts';
import { rawSha256 } from '../../../base/crypto.ts';
import { limits } from '../../../base/limits.ts';
import type { RowSource } from '../../../base/range.ts';
import { listed, quoted } from '../../../base/words.ts';
import type { Catalog, Section } from '../../catalog.ts';
import { listSection } from '../../catalog.ts';
import type { StateKey } from '../../keys.ts';
import { dataKey, describeKey, tagBytes } from '../../keys.ts';

/** An index has no name: two that are declared alike are one. */
export interface IndexSpec {
  /** It covers the keys that start with this. */
  readonly prefix: StateKey;
  /** Dots separate the levels of a nested field. */
  readonly fields: readonly string[];
  readonly unique: boolean;
}

export interface Index extends IndexSpec {
  readonly id: ByteString;
  /** No longer kept up, but its entries are not all gone yet. */
  readonly isDropping: boolean;
}

const indexIdBytes = 8;

export function writeSpec(writer: Writer, { prefix, fields, unique }: IndexSpec): Writer {
  return writer
    .byteString(prefix, tagBytes)
    .list(fields, (field) => writer.text(field))
    .flag(unique);
}

export function readSpec(reader: Reader): IndexSpec {
  const prefix = dataKey(reader.byteString(limits.maxKeyBytes));
  const fields = reader.list(limits.maxIndexFields, () => reader.text(limits.maxFieldBytes));
  if (fields.length === 0) reader.fail('an index has no field');
  return { prefix, fields, unique: reader.flag() };
}

export function indexOf(spec: IndexSpec, isDropping = false): Index {
  const id = rawSha256(writeSpec(new Writer(), spec).finish()).slice(0, indexIdBytes);
  return { prefix: spec.prefix, fields: spec.fields, unique: spec.unique, id, isDropping };
}

export function describeIndex({ prefix, fields, unique }: IndexSpec): string {
  return `the ${unique ? 'unique ' : ''}index on ${listed(fields.map(quoted))} of ${describeKey(prefix)}`;
}

export const indexesSection: Section<readonly Index[]> = listSection(
  limits.maxIndexes,
  (reader) => indexOf(readSpec(reader), reader.flag()),
  (writer, index) => writeSpec(writer, index).flag(index.isDropping),
);

export const indexesIn = (catalog: Catalog): readonly Index[] => catalog.get(indexesSection);

export const findIndex = (catalog: Catalog, { id }: Index): Index | undefined =>
  indexesIn(catalog).find((index) => index.id === id);

/** While an index is being built, this holds the first key that has not been looked at. */
export const progressKey = ({ id }: Index): StateKey => `t${id}`;

export const entriesPrefix = (id: ByteString): StateKey => `x${id}`;

export async function isBuilt(index: Index, rows: RowSource, catalog: Catalog): Promise<boolean> {
  return (
    findIndex(catalog, index)?.isDropping === false &&
    (await rows.get(progressKey(index))) === undefined
  );
}
