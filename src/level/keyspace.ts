import { type ListOptions, limits, type RangeOptions } from '../index.ts';
import { bytesOf, type Data, type Format, inFormat } from './formats.ts';

/** Level's range options, encoded. */
export interface LevelRange {
  gt?: Data;
  gte?: Data;
  lt?: Data;
  lte?: Data;
  reverse: boolean;
}

/** Quorate's keys from `from` up to, but without, `to`. An end that is missing is the prefix's. */
export interface Span {
  readonly from: Buffer | undefined;
  readonly to: Buffer | undefined;
  readonly reverse: boolean;
}

const zero = Buffer.of(0);
const keyAfter = (key: Buffer): Buffer => Buffer.concat([key, zero]);

/** Level's keys and ranges, as Quorate's under one prefix. */
export class Keyspace {
  readonly #prefix: Buffer;

  constructor(prefix: Buffer) {
    this.#prefix = prefix;
  }

  get whole(): RangeOptions {
    return { prefix: this.#prefix };
  }

  toStored(key: Data): Buffer {
    return Buffer.concat([this.#prefix, bytesOf(key)]);
  }

  fromStored(key: Uint8Array, format: Format): Data {
    return inFormat(bytesOf(key).subarray(this.#prefix.length), format);
  }

  /** In Level `gte` and `lte` override `gt` and `lt`, where Quorate would apply all four. */
  span({ gt, gte, lt, lte, reverse }: LevelRange): Span {
    const at = (key: Data | undefined): Buffer | undefined =>
      key === undefined ? undefined : this.toStored(key);
    const after = (key: Data | undefined): Buffer | undefined =>
      key === undefined ? undefined : keyAfter(this.toStored(key));
    return { from: at(gte) ?? after(gt), to: after(lte) ?? at(lt), reverse };
  }

  /** The rest of a span from `target` on. As in LevelDB, a target outside it leaves nothing. */
  seek(span: Span, target: Data): Span {
    const key = this.toStored(target);
    const isOutside =
      (span.from !== undefined && key.compare(span.from) < 0) ||
      (span.to !== undefined && key.compare(span.to) >= 0);
    if (isOutside) return { ...span, from: key, to: key };
    return span.reverse ? { ...span, to: keyAfter(key) } : { ...span, from: key };
  }

  listing({ from, to, reverse }: Span, limit: number): ListOptions {
    const options: ListOptions = { prefix: this.#prefix, keyEncoding: 'bytes', reverse, limit };
    // Quorate refuses a bound longer than a key. No key lies between it and its first bytes.
    const { maxKeyBytes } = limits;
    if (from) options[from.length > maxKeyBytes ? 'gt' : 'gte'] = from.subarray(0, maxKeyBytes);
    if (to) options[to.length > maxKeyBytes ? 'lte' : 'lt'] = to.subarray(0, maxKeyBytes);
    return options;
  }
}
