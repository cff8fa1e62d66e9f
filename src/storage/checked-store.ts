import { crc32 } from 'node:zlib';
import { allocate, type ByteString, fromByteString, toHex } from '../base/bytes.ts';
import { damaged } from '../base/errors.ts';
import type { Row, RowSource, Scan } from '../base/range.ts';
import { excerpt } from '../base/words.ts';
import type { Snapshot, Store } from './store.ts';

/** Each byte of the checksum holds seven bits, so that a value which is text stays text. */
const checksumBytes = 5;

const byteOf = (checksum: number, index: number): number => (checksum >>> (7 * index)) & 127;

const checksumOf = (key: ByteString, value: Uint8Array): number => crc32(value, crc32(key));

function seal(key: ByteString, value: Uint8Array): Uint8Array {
  const sealed = allocate(value.length + checksumBytes);
  sealed.set(value);
  const checksum = checksumOf(key, value);
  for (let i = 0; i < checksumBytes; i++) sealed[value.length + i] = byteOf(checksum, i);
  return sealed;
}

function unseal(key: ByteString, sealed: Uint8Array): Uint8Array {
  const value = sealed.subarray(0, -checksumBytes);
  const checksum = checksumOf(key, value);
  for (let i = 0; i < checksumBytes; i++) {
    if (sealed[value.length + i] === byteOf(checksum, i)) continue;
    throw damaged(
      `The row ${excerpt(toHex(fromByteString(key)), 40)} does not match its checksum.`,
    );
  }
  return value;
}

function checkedRows(source: RowSource): RowSource {
  return {
    get(key) {
      const found = source.get(key);
      const check = (sealed: Uint8Array | undefined): Uint8Array | undefined =>
        sealed && unseal(key, sealed);
      return found instanceof Promise ? found.then(check) : check(found);
    },
    page: async (scan: Scan, limit: number): Promise<Row[]> =>
      (await source.page(scan, limit)).map(([key, sealed]) => [key, unseal(key, sealed)]),
  };
}

/**
 * Gives every row a CRC-32 of its key and value, and throws `DamagedError` on reading one that does
 * not match. LevelDB has checksums of its own, but classic-level does not have it check them on reads.
 */
export function withChecksums(store: Store): Store {
  return {
    ...checkedRows(store),
    write(batch) {
      const sealed: [ByteString, Uint8Array | null][] = [];
      for (const [key, value] of batch) sealed.push([key, value && seal(key, value)]);
      return store.write(sealed);
    },
    async snapshot(): Promise<Snapshot> {
      const snapshot = await store.snapshot();
      return { ...checkedRows(snapshot), release: () => snapshot.release() };
    },
    recover: () => store.recover(),
    reclaim: (range) => store.reclaim(range),
    findFlaws: async () => (await store.findFlaws?.()) ?? [],
    close: () => store.close(),
  };
}
