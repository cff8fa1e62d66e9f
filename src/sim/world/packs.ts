import { concatBytes } from '../../base/bytes.ts';
import { StorageError } from '../../base/errors.ts';
import type { LocalPacks } from '../../files/chunks/packs.ts';
import type { Disk } from './disk.ts';
import type { Process } from './process.ts';
import type { Random } from './random.ts';

/** A machine's packs of chunks. A crash keeps any part of what was not flushed. */
export class SimulatedPacks {
  readonly #packs = new Map<string, { bytes: Uint8Array; flushed: number }>();

  /** `disk` says how slow it is, and whether it is full. */
  mount(process: Process, disk: Disk, random: Random): LocalPacks {
    for (const pack of this.#packs.values()) {
      pack.flushed = random.integer(pack.flushed, pack.bytes.length);
      pack.bytes = pack.bytes.subarray(0, pack.flushed);
    }
    const wait = (): Promise<void> => process.sleep(disk.latencyMs / 2);
    const waitToWrite = async (): Promise<void> => {
      await wait();
      if (disk.isFull) throw new StorageError('The simulated disk is full.');
    };
    return {
      list: async () => [...this.#packs].map(([name, { bytes }]) => ({ name, size: bytes.length })),
      read: (name, position, length) =>
        wait().then(() => this.#packs.get(name)?.bytes.slice(position, position + length)),
      delete: (name) => wait().then(() => void this.#packs.delete(name)),
      close: async () => {},
      create: async (name) => {
        await waitToWrite();
        const pack = { bytes: new Uint8Array() as Uint8Array, flushed: 0 };
        this.#packs.set(name, pack);
        return {
          async write(pieces, position) {
            await waitToWrite();
            pack.bytes = new Uint8Array(concatBytes([pack.bytes.subarray(0, position), ...pieces]));
          },
          async flush() {
            const { length } = pack.bytes;
            await waitToWrite();
            pack.flushed = length;
          },
          close: async () => {},
        };
      },
    };
  }
}
