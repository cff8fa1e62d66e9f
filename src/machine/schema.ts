// What every write of a space is subject to. It is replicated state, so every replica enforces the
// same at the same place in the history.
import type { ByteString } from '../base/bytes.ts';
import { Reader, Writer } from '../base/codec.ts';
import { rawSha256 } from '../base/crypto.ts';
import { limits } from '../base/limits.ts';
import type { RowSource } from '../base/range.ts';
import { listed, quoted } from '../base/words.ts';
import { type FeedId, feedIdBytes } from '../consensus/ids.ts';
import { type Bound, formatBound, parseBound } from './bound.ts';
import { type Gates, readRanges, writeRanges } from './gate.ts';
import { dataKey, describeKey, type StateKey, schemaKey, tagBytes } from './keys.ts';
import { decodeValue, encodeValue } from './value.ts';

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

interface Parts {
  readonly indexes: readonly Index[];
  readonly bounds: readonly Bound[];
  /** Set for good by the first escrow or lease. Until then, no write has to look for one. */
  readonly isGuarded: boolean;
  /** The lengths of the prefixes that have ever been leased: where to look for a lease over a key. */
  readonly leasedLengths: readonly number[];
  /** Those who have ever held escrow. They may write even as readers, so bounds have to hear from them. */
  readonly escrowHolders: readonly FeedId[];
  /** Set for good once the space is a shard, or has some. */
  readonly gates?: Gates | undefined;
}

export class Schema implements Parts {
  static readonly empty: Schema = new Schema({
    indexes: [],
    bounds: [],
    isGuarded: false,
    leasedLengths: [],
    escrowHolders: [],
  });
  readonly indexes: readonly Index[];
  readonly bounds: readonly Bound[];
  readonly isGuarded: boolean;
  readonly leasedLengths: readonly number[];
  readonly escrowHolders: readonly FeedId[];
  readonly gates: Gates | undefined;
  /** Of all but gates, which never fail a plain write. */
  readonly isEmpty: boolean;

  private constructor({ indexes, bounds, isGuarded, leasedLengths, escrowHolders, gates }: Parts) {
    this.gates = gates;
    this.indexes = indexes;
    this.bounds = bounds;
    this.isGuarded = isGuarded;
    this.leasedLengths = leasedLengths;
    this.escrowHolders = escrowHolders;
    this.isEmpty = indexes.length + bounds.length === 0 && !isGuarded;
  }

  /** From the value of `schemaKey`. */
  static decode(bytes: Uint8Array | null | undefined): Schema {
    if (!bytes) return Schema.empty;
    let schema = decoded.get(bytes);
    if (schema === undefined) {
      const reader = new Reader(bytes, 'schema');
      const indexes = reader.list(limits.maxIndexes, () =>
        indexOf(readSpec(reader), reader.flag()),
      );
      const bounds = reader.list(limits.maxBounds, () =>
        parseBound(decodeValue(reader.bytes(limits.maxValueBytes)), 'A stored bound'),
      );
      const isGuarded = reader.flag();
      const leasedLengths = reader.list(limits.maxKeyBytes + 1, () => reader.uint());
      const escrowHolders = reader.list(limits.maxMembers, () => reader.hex(feedIdBytes) as FeedId);
      const gates = reader.optional(() => ({
        closed: readRanges(reader),
        frozen: readRanges(reader),
      }));
      schema = new Schema(
        reader.end({ indexes, bounds, isGuarded, leasedLengths, escrowHolders, gates }),
      );
      decoded.set(bytes, schema);
    }
    return schema;
  }

  static async read(rows: RowSource): Promise<Schema> {
    return Schema.decode(await rows.get(schemaKey));
  }

  /** Null if there is nothing to store. */
  encode(): Uint8Array | null {
    if (this.isEmpty && !this.gates) return null;
    const writer = new Writer();
    return writer
      .list(this.indexes, (index) => writeSpec(writer, index).flag(index.isDropping))
      .list(this.bounds, (bound) => writer.bytes(encodeValue(formatBound(bound))))
      .flag(this.isGuarded)
      .list(this.leasedLengths, (length) => writer.uint(length))
      .list(this.escrowHolders, (feed) => writer.hex(feed))
      .optional(this.gates, ({ closed, frozen }) =>
        writeRanges(writeRanges(writer, closed), frozen),
      )
      .finish();
  }

  find(id: ByteString): Index | undefined {
    return this.indexes.find((index) => index.id === id);
  }

  /** The indexes that a write to this key must keep up. */
  covering(key: StateKey): Index[] {
    return this.indexes.filter(({ prefix, isDropping }) => !isDropping && key.startsWith(prefix));
  }

  /** Whether these writes have to read anything. */
  coversAny(writes: readonly { readonly key: StateKey }[]): boolean {
    return (
      !this.isEmpty && (this.isGuarded || writes.some(({ key }) => this.covering(key).length > 0))
    );
  }

  with(index: Index): Schema {
    return new Schema({ ...this, indexes: [...this.without(index).indexes, index] });
  }

  without({ id }: Index): Schema {
    return new Schema({ ...this, indexes: this.indexes.filter((index) => index.id !== id) });
  }

  withBounds(bounds: readonly Bound[]): Schema {
    return new Schema({ ...this, bounds });
  }

  withGates(gates: Gates): Schema {
    return new Schema({ ...this, gates });
  }

  withEscrowAt(feed: FeedId): Schema {
    if (this.escrowHolders.includes(feed)) return this;
    return new Schema({ ...this, isGuarded: true, escrowHolders: [...this.escrowHolders, feed] });
  }

  /** The same object if that changes nothing. */
  guarding(leasedLength?: number): Schema {
    const added =
      leasedLength === undefined || this.leasedLengths.includes(leasedLength) ? [] : [leasedLength];
    if (this.isGuarded && added.length === 0) return this;
    return new Schema({
      ...this,
      isGuarded: true,
      leasedLengths: [...this.leasedLengths, ...added],
    });
  }
}
