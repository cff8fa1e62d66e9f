// Reads LevelDB. classic-level hands over a short row several times faster as a string than as a
// buffer, so rows are asked for as text wherever those before them were, and again if one is not.
import type { Snapshot } from 'classic-level';
import {
  type ByteString,
  encodeUtf8,
  fromByteString,
  isAscii,
  isValidUtf8,
  toByteString,
} from '../base/bytes.ts';
import type { Row, RowSource, Scan } from '../base/range.ts';
import { Scratch } from '../base/scratch.ts';
import { type Level, storeError } from './level-files.ts';

const maxPageBytes = 1 << 20;
/** Past this, decoding and encoding again costs more than a buffer does. */
const maxTextBytes = 2 << 10;
/** What a decoder puts in place of bytes that are not UTF-8. */
const replacement = '\ufffd';

/** classic-level has copied a key, or is done with it, when `getSync`, `put` or `del` returns. */
export const keyBuffer: Scratch = new Scratch();

/** Gives keys as text, but takes a range's bounds as bytes, which need not be text. */
const textKeys = {
  name: 'text keys',
  format: 'utf8',
  encode: (bound: Uint8Array | string): string => bound as string,
  decode: (key: string): string => key,
} as const;

const isShortText = (bytes: Uint8Array): boolean =>
  bytes.length <= maxTextBytes && isValidUtf8(bytes);

interface GetOptions {
  readonly snapshot: Snapshot | undefined;
  readonly keyEncoding: string;
  readonly valueEncoding: string;
}

export class LevelRows implements RowSource {
  protected level: Level;
  protected readonly path: string;
  /** The first bytes of keys under which the last row read was short text. Snapshots share it. */
  protected readonly textual: Set<number>;
  /** The options name both encodings, or classic-level would copy them for each read. */
  readonly #asText: GetOptions;
  readonly #asBytes: GetOptions;

  constructor(level: Level, path: string, textual: Set<number> = new Set(), snapshot?: Snapshot) {
    this.level = level;
    this.path = path;
    this.textual = textual;
    this.#asText = { snapshot, keyEncoding: 'buffer', valueEncoding: 'utf8' };
    this.#asBytes = { snapshot, keyEncoding: 'buffer', valueEncoding: 'buffer' };
  }

  /** Synchronous, because a trip through the thread pool costs ten times the read. */
  get(key: ByteString): Uint8Array | undefined {
    const kind = key.charCodeAt(0);
    const bytes = keyBuffer.hold(key);
    try {
      if (this.textual.has(kind)) {
        const text = this.level.getSync<Uint8Array, string>(bytes, this.#asText);
        if (text === undefined) return undefined;
        if (text.length > maxTextBytes) this.textual.delete(kind);
        if (!text.includes(replacement)) return encodeUtf8(text);
      }
      const value = this.level.getSync<Uint8Array, Uint8Array>(bytes, this.#asBytes);
      if (value !== undefined) this.#note(kind, isShortText(value));
      return value;
    } catch (error) {
      throw storeError('read', this.path, error);
    }
  }

  async page(scan: Scan, limit: number): Promise<Row[]> {
    if (scan.gte >= scan.lt) return [];
    const kind = scan.gte.charCodeAt(0);
    try {
      const asText = this.textual.has(kind) ? await this.#textPage(scan, limit) : undefined;
      if (asText?.some(([, value]) => value.length > maxTextBytes)) this.textual.delete(kind);
      if (asText !== undefined) return asText;
      const rows = await this.#entries<Uint8Array>(scan, limit, 'buffer', 'buffer');
      if (rows.length > 0)
        this.#note(
          kind,
          rows.every(([key, value]) => isValidUtf8(key) && isShortText(value)),
        );
      return rows.map(([key, value]) => [toByteString(key), value]);
    } catch (error) {
      throw storeError('read', this.path, error);
    }
  }

  #note(kind: number, isText: boolean): void {
    if (isText) this.textual.add(kind);
    else this.textual.delete(kind);
  }

  /** Undefined if a row may not be text. */
  async #textPage(scan: Scan, limit: number): Promise<Row[] | undefined> {
    const rows: Row[] = [];
    for (const [key, value] of await this.#entries<string>(scan, limit, textKeys, 'utf8')) {
      if (key.includes(replacement) || value.includes(replacement)) return undefined;
      rows.push([isAscii(key) ? key : toByteString(encodeUtf8(key)), encodeUtf8(value)]);
    }
    return rows;
  }

  async #entries<T extends Uint8Array | string>(
    { gte, lt, reverse }: Scan,
    limit: number,
    keyEncoding: typeof textKeys | 'buffer',
    valueEncoding: 'utf8' | 'buffer',
  ): Promise<[T, T][]> {
    const end = fromByteString(lt) as T;
    const iterator = this.level.iterator<T, T>({
      gte: fromByteString(gte) as T,
      lt: end,
      reverse,
      keyEncoding: keyEncoding as 'buffer',
      valueEncoding,
      snapshot: this.#asBytes.snapshot,
      highWaterMarkBytes: maxPageBytes,
    });
    try {
      const entries = await iterator.nextv(limit);
      // LevelDB skips what it cannot read, and classic-level says so only at the end of the range.
      // A character is at most three bytes.
      const length = entries.reduce((sum, [key, value]) => sum + key.length + value.length, 0);
      if (entries.length === limit || 3 * length >= maxPageBytes) {
        iterator.seek(end);
        await iterator.nextv(1);
      }
      return entries;
    } finally {
      await iterator.close();
    }
  }
}
