// Enough of LevelDB's table format to find each block and its checksum.
import { crc32c } from './crc32c.ts';

const footerBytes = 48;
const magic = Buffer.from('57fb808b247547db', 'hex');
/** After each block: how it is compressed, then its checksum. */
const trailerBytes = 5;
const snappy = 1;
const noSuchCompression = 0xff;

interface Extent {
  readonly start: number;
  readonly end: number;
}

/**
 * Undefined if the table is sound. Otherwise `table` itself, altered so that LevelDB reports each
 * damaged block as such when it gets there, and reads the others as before.
 */
export function maskDamagedBlocks(table: Buffer): Buffer | undefined {
  const unusable = Buffer.alloc(table.length);
  if (table.length < footerBytes || !table.subarray(-magic.length).equals(magic)) return unusable;
  const footer = new Cursor(table.subarray(-footerBytes));
  const [metaIndex, index] = [footer.extent(), footer.extent()];
  // The two lie end to end before the footer, which has no checksum of its own.
  const isInPlace =
    metaIndex.end + trailerBytes === index.start &&
    index.end + trailerBytes === table.length - footerBytes;
  if (!isInPlace || !isSound(table, index)) return unusable;
  const others = isSound(table, metaIndex) ? extentsIn(table, metaIndex) : [metaIndex];
  const flawed = [...extentsIn(table, index), ...others].filter((block) => !isSound(table, block));
  for (const { end } of flawed) table[end] = noSuchCompression;
  return flawed.length > 0 ? table : undefined;
}

function isSound(table: Buffer, { start, end }: Extent): boolean {
  const crc = crc32c(table.subarray(start, end + 1));
  const masked = (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0;
  return masked === table.readUInt32LE(end + 1);
}

/** The blocks that a sound index points to. */
function extentsIn(table: Buffer, { start, end }: Extent): Extent[] {
  const stored = table.subarray(start, end);
  const block = table[end] === snappy ? uncompress(stored) : stored;
  const restarts = block.readUInt32LE(block.length - 4);
  const entries = new Cursor(block.subarray(0, block.length - 4 * (restarts + 1)));
  const extents: Extent[] = [];
  while (!entries.isAtEnd) {
    const [, keyBytes, valueBytes] = [entries.varint(), entries.varint(), entries.varint()];
    entries.take(keyBytes);
    extents.push(new Cursor(entries.take(valueBytes)).extent());
  }
  return extents;
}

/** Snappy: a length, then runs of literal bytes and copies of earlier output. */
function uncompress(compressed: Buffer): Buffer {
  const input = new Cursor(compressed);
  const output = Buffer.alloc(input.varint());
  for (let filled = 0; !input.isAtEnd; ) {
    const tag = input.fixed(1);
    const [kind, size] = [tag & 3, tag >>> 2];
    if (kind === 0) {
      filled += input.take((size < 60 ? size : input.fixed(size - 59)) + 1).copy(output, filled);
      continue;
    }
    const distance = kind === 1 ? (tag >>> 5) * 256 + input.fixed(1) : input.fixed(2 * kind - 2);
    const end = filled + (kind === 1 ? (size & 7) + 4 : size + 1);
    for (; filled < end; filled++) output[filled] = output[filled - distance] as number;
  }
  return output;
}

class Cursor {
  readonly #bytes: Buffer;
  #position = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  get isAtEnd(): boolean {
    return this.#position >= this.#bytes.length;
  }

  take(length: number): Buffer {
    this.#position += length;
    return this.#bytes.subarray(this.#position - length, this.#position);
  }

  fixed(length: number): number {
    this.#position += length;
    return this.#bytes.readUIntLE(this.#position - length, length);
  }

  varint(): number {
    for (let value = 0, scale = 1; ; scale *= 128) {
      const byte = this.#bytes[this.#position++] ?? 0;
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }

  extent(): Extent {
    const start = this.varint();
    return { start, end: start + this.varint() };
  }
}
