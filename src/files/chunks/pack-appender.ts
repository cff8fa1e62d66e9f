// Writes records to the open pack, a megabyte at a time, and says where each went once it is flushed.

import type { PackSet } from './pack-set.ts';
import type { Location, PackWriter } from './packs.ts';

const maxPackBytes = 16 << 20;
const writeBytes = 1 << 20;

interface OpenPack {
  readonly name: string;
  readonly writer: Promise<PackWriter>;
  /** The pack's size, including records that are not yet written. */
  bytes: number;
  pieces: Uint8Array[];
  writtenBytes: number;
  flushedBytes: number;
  writing: Promise<void>;
}

export class PackAppender {
  readonly #packSet: PackSet;
  /** The packs with records that may not be flushed. Only the last takes more. */
  #packs: OpenPack[] = [];
  #current: OpenPack | undefined;

  constructor(packSet: PackSet) {
    this.#packSet = packSet;
  }

  isOpen(pack: string): boolean {
    return this.#packs.some(({ name }) => name === pack);
  }

  /** Await `room` before the next append. It lets one write overlap the making of more chunks, and no more. */
  append(chunk: Uint8Array): { location: Location; room: Promise<void> | undefined } {
    if (this.#current && this.#current.bytes >= maxPackBytes) this.endPack();
    const pack = this.#current ?? this.#begin();
    const record = this.#packSet.recordOf(chunk, pack.name);
    const location = {
      pack: pack.name,
      position: pack.bytes,
      length: record[0].length + record[1].length,
    };
    pack.pieces.push(...record);
    pack.bytes += location.length;
    if (pack.bytes - pack.writtenBytes < writeBytes) return { location, room: undefined };
    const room = pack.writing;
    this.#write(pack);
    return { location, room };
  }

  /** Resolves when a record can be read back. */
  written({ pack: name, position }: Location): Promise<void> | undefined {
    const pack = this.#packs.find((open) => open.name === name);
    if (pack && position >= pack.writtenBytes) this.#write(pack);
    return pack?.writing;
  }

  endPack(): void {
    if (this.#current) this.#write(this.#current);
    this.#current = undefined;
  }

  /** Flushes all that has been appended, and gives the new size of each pack. Calls must not overlap. */
  async flush(): Promise<Map<string, number>> {
    const due = this.#packs.filter((pack) => pack.flushedBytes < pack.bytes);
    const sizes = new Map(due.map((pack) => [pack.name, pack.bytes]));
    for (const pack of due) this.#write(pack);
    for (const pack of due) {
      await pack.writing;
      await (await pack.writer).flush();
      pack.flushedBytes = sizes.get(pack.name) as number;
    }
    const done = this.#packs.filter(
      (pack) => pack !== this.#current && pack.flushedBytes === pack.bytes,
    );
    this.#packs = this.#packs.filter((pack) => !done.includes(pack));
    for (const { writer } of done) await (await writer).close();
    return sizes;
  }

  /** Closes the open packs after a failure, which leaves their contents unknown beyond the last flush. */
  async abandon(): Promise<void> {
    this.#current = undefined;
    for (const { writer, writing } of this.#packs.splice(0)) {
      await writing.catch(() => {});
      await writer.then((open) => open.close()).catch(() => {});
    }
  }

  #begin(): OpenPack {
    const name = this.#packSet.newName();
    const writer = this.#packSet.storage.packs.create(name);
    const writing = writer.then(() => {});
    writing.catch(() => {});
    this.#current = {
      name,
      writer,
      writing,
      bytes: 0,
      pieces: [],
      writtenBytes: 0,
      flushedBytes: 0,
    };
    this.#packs.push(this.#current);
    return this.#current;
  }

  #write(pack: OpenPack): void {
    const { pieces, writtenBytes: position } = pack;
    if (pieces.length === 0) return;
    pack.pieces = [];
    pack.writtenBytes = pack.bytes;
    pack.writing = pack.writing.then(async () => (await pack.writer).write(pieces, position));
    pack.writing.catch(() => {});
  }
}
