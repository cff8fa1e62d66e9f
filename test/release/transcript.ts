// What a replica makes of a log, told from its stored rows. It imports nothing and reads the rows as
// docs/formats.md gives them, so that the same code describes the release and all that follows it.

/** A replica that is no member of the space, and only takes in its blocks. */
export interface Subject {
  /** Resolves once all that the blocks decide has run. */
  receive(blocks: readonly Uint8Array[]): Promise<void>;
  /** The whole store. A key has one character for each byte. */
  rows(): Promise<Iterable<readonly [string, Uint8Array]>>;
}

/** Keys and values with `%XX` for what is not plain ASCII, and a hash for a long value. Null is a deletion. */
export type Rows = Record<string, string | null>;

/** What some blocks changed. */
export interface Effects {
  readonly slots: { slot: number; cut: string; digest: string | null }[];
  /** By `FEED-SEQ`: the block's count of writes, and by index those that did not simply commit. */
  readonly outcomes: Record<string, Record<string, string | number>>;
  readonly rows: Rows;
}

export interface Step extends Effects {
  readonly note: string;
  /** How many of the log's blocks it takes. */
  readonly blocks: number;
}

export interface Log {
  readonly space: string;
  /** How many retry ids the replica keeps. */
  readonly ids: number;
  readonly steps: readonly Step[];
  /** The rows that a witness ends with. */
  readonly witness: Rows;
}

const isReplicated = (key: string): boolean => /^[a-zHLMO]/.test(key);
const maxShownBytes = 200;

const hex = (bytes: Uint8Array): string =>
  Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
const bytesOf = (key: string): Uint8Array => Uint8Array.from(key, (one) => one.charCodeAt(0));
const escaped = (bytes: Uint8Array): string =>
  String.fromCharCode(...bytes).replace(/[^ -$&-~]/g, (one) => `%${hex(bytesOf(one))}`);

async function shown(value: Uint8Array): Promise<string> {
  if (value.length <= maxShownBytes) return escaped(value);
  const hash = new Uint8Array(await crypto.subtle.digest('SHA-256', new Uint8Array(value)));
  return `${value.length} bytes, SHA-256 ${hex(hash)}`;
}

class Cursor {
  readonly #bytes: Uint8Array;
  #at = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  raw(length: number): Uint8Array {
    this.#at += length;
    return this.#bytes.subarray(this.#at - length, this.#at);
  }

  uint(): number {
    const [first = 0] = this.raw(1);
    if (first <= 0xfc) return first;
    return this.raw(2 ** (first - 0xfc)).reduceRight((sum, byte) => sum * 256 + byte, 0);
  }

  text(): string {
    return new TextDecoder('utf-8', { ignoreBOM: true }).decode(this.raw(this.uint()));
  }
}

function slotIn(value: Uint8Array): Effects['slots'][number] {
  const row = new Cursor(value);
  const [slot, cut] = [row.uint(), hex(row.raw(32))];
  for (let spans = row.uint(); spans > 0; spans--) [row.raw(8), row.uint(), row.uint()];
  return { slot, cut, digest: row.uint() ? hex(row.raw(32)) : null };
}

function outcomeAt(row: Cursor): string {
  const bits = row.uint();
  if (bits === 8) return 'deferred';
  if (bits & 1) return `rejected: ${row.text()}`;
  const repeat = bits & 4 ? ' before' : '';
  return `committed${repeat} by branch ${row.uint()}${bits & 2 ? `, with ${row.text()}` : ''}`;
}

function outcomesIn(value: Uint8Array): Effects['outcomes'][string] {
  const row = new Cursor(value);
  row.uint();
  row.raw(8);
  const outcomes: Effects['outcomes'][string] = { writes: row.uint() };
  for (let left = row.uint(); left > 0; left--) outcomes[row.uint()] = outcomeAt(row);
  return outcomes;
}

function blockOf(key: string): string {
  const place = bytesOf(key.slice(1));
  return `${hex(place.subarray(0, 8))}-${Number.parseInt(hex(place.subarray(8)), 16)}`;
}

export class Transcriber {
  #before = new Map<string, Uint8Array>();
  readonly #shown = new Map<string, string>();

  /** Hands over the blocks, and says what has changed since the last call. */
  async take(subject: Subject, blocks: readonly Uint8Array[]): Promise<Effects> {
    await subject.receive(blocks);
    const effects: Effects = { slots: [], outcomes: {}, rows: {} };
    const now = new Map(await subject.rows());
    for (const [key, value] of now) {
      if (value === this.#before.get(key) || !(isReplicated(key) || key[0] === 'S')) continue;
      const text = await shown(value);
      if (text === this.#shown.get(key)) continue;
      this.#shown.set(key, text);
      if (key[0] === 'S') effects.slots.push(slotIn(value));
      else effects.rows[escaped(bytesOf(key))] = text;
      if (key[0] === 'O') effects.outcomes[blockOf(key)] = outcomesIn(value);
    }
    for (const key of this.#before.keys())
      if (!now.has(key) && this.#shown.delete(key)) effects.rows[escaped(bytesOf(key))] = null;
    this.#before = now;
    return effects;
  }
}

/** The effects of several steps, had they been one. */
export function sumOf(steps: readonly Effects[]): Effects {
  const rows: Rows = Object.assign({}, ...steps.map((step) => step.rows));
  return {
    slots: steps.flatMap((step) => step.slots),
    outcomes: Object.assign({}, ...steps.map((step) => step.outcomes)),
    rows: Object.fromEntries(Object.entries(rows).filter(([, value]) => value !== null)),
  };
}

/** A log's blocks are stored end to end, each after its length in four bytes. */
export function splitBlocks(bytes: Uint8Array): Uint8Array[] {
  const view = new DataView(bytes.buffer, bytes.byteOffset);
  const blocks: Uint8Array[] = [];
  for (let at = 0; at < bytes.length; at += 4 + view.getUint32(at))
    blocks.push(bytes.subarray(at + 4, at + 4 + view.getUint32(at)));
  return blocks;
}
