// The indexes of a space. They are replicated state, so every replica enforces the same ones at the
// same place in the history.
import type { ByteString } from '../base/bytes.ts';
import { Reader, Writer } from '../base/codec.ts';
import { rawSha256 } from '../base/crypto.ts';
import { limits } from '../base/limits.ts';
import type { RowSource } from '../base/range.ts';
import { listed, quoted } from '../base/words.ts';
import { dataKey, describeKey, type StateKey, schemaKey, tagBytes } from './keys.ts';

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

const decoded = new WeakMap<Uint8Array, Schema>();

export class Schema {
  static readonly empty: Schema = new Schema([]);
  readonly indexes: readonly Index[];

  constructor(indexes: readonly Index[]) {
    this.indexes = indexes;
  }

  /** From the value of `schemaKey`. */
  static decode(bytes: Uint8Array | null | undefined): Schema {
    if (!bytes) return Schema.empty;
    let schema = decoded.get(bytes);
    if (schema === undefined) {
      const reader = new Reader(bytes, 'list of indexes');
      const indexes = reader.list(limits.maxIndexes, () =>
        indexOf(readSpec(reader), reader.flag()),
      );
      schema = new Schema(reader.end(indexes));
      decoded.set(bytes, schema);
    }
    return schema;
  }

  static async read(rows: RowSource): Promise<Schema> {
    return Schema.decode(await rows.get(schemaKey));
  }

  get isEmpty(): boolean {
    return this.indexes.length === 0;
  }

  /** Null if there is nothing to store. */
  encode(): Uint8Array | null {
    if (this.isEmpty) return null;
    const writer = new Writer();
    return writer
      .list(this.indexes, (index) => writeSpec(writer, index).flag(index.isDropping))
      .finish();
  }

  find(id: ByteString): Index | undefined {
    return this.indexes.find((index) => index.id === id);
  }

  /** The indexes that a write to this key must keep up. */
  covering(key: StateKey): Index[] {
    return this.indexes.filter(({ prefix, isDropping }) => !isDropping && key.startsWith(prefix));
  }

  coversAny(writes: readonly { readonly key: StateKey }[]): boolean {
    return !this.isEmpty && writes.some(({ key }) => this.covering(key).length > 0);
  }

  with(index: Index): Schema {
    return new Schema([...this.without(index).indexes, index]);
  }

  without({ id }: Index): Schema {
    return new Schema(this.indexes.filter((index) => index.id !== id));
  }
}
