// The packs that there are, here or in a bucket, and the form of a chunk inside one.
import { toHex } from '../../base/bytes.ts';
import type { Environment } from '../../base/environment.ts';
import { seal, sealNonceBytes, unseal } from '../../base/sealing.ts';
import { jsonRow, type LocalRows } from './local-rows.ts';
import type { LocalPacks, Location, PackStore, RemotePacks } from './packs.ts';
import { ReadAhead } from './read-ahead.ts';

export interface PackStorage {
  readonly packs: LocalPacks;
  readonly key: Uint8Array;
  readonly isEncrypted: boolean;
  openBucket(address: string): Promise<RemotePacks>;
}

export interface Pack {
  readonly name: string;
  readonly bytes: number;
  /** Absent while it is on this replica's disk. */
  readonly bucket?: string;
}

export const lengthBytes = 4;
const context = new TextEncoder().encode('quorate chunk');

export const isSealed = (pack: string): boolean => pack.endsWith('.sealed');
export const isPackName = (name: string): boolean => /^[0-9a-f]{16}\.(pack|sealed)$/.test(name);

export class PackSet {
  readonly storage: PackStorage;
  readonly environment: Environment;
  readonly packs: Map<string, Pack> = new Map();
  /** The bucket that finished packs move to, if any. */
  bucket: string | undefined;
  readonly ahead: ReadAhead = new ReadAhead(async ({ pack, position, length }) =>
    (await this.storeAt(this.packs.get(pack)?.bucket)).read(pack, position, length),
  );
  readonly #rows: LocalRows;
  readonly #buckets = new Map<string, Promise<RemotePacks>>();

  constructor(storage: PackStorage, rows: LocalRows, environment: Environment) {
    this.storage = storage;
    this.#rows = rows;
    this.environment = environment;
  }

  /** Whether new packs are encrypted. Those for a bucket always are, as it is no more trusted than a mailbox. */
  get seals(): boolean {
    return this.storage.isEncrypted || this.bucket !== undefined;
  }

  async load(): Promise<void> {
    for (const [name, pack] of await this.#rows.all<Pack>('pack')) this.packs.set(name, pack);
    this.bucket = await this.#rows.get('setting', 'bucket');
  }

  newName(): string {
    return `${toHex(this.environment.randomBytes(8))}.${this.seals ? 'sealed' : 'pack'}`;
  }

  recordOf(chunk: Uint8Array, pack: string): [Uint8Array, Uint8Array] {
    const body = isSealed(pack)
      ? seal(this.storage.key, this.environment.randomBytes(sealNonceBytes), chunk, context)
      : chunk;
    const length = new Uint8Array(lengthBytes);
    new DataView(length.buffer).setUint32(0, body.length);
    return [length, body];
  }

  chunkIn(record: Uint8Array, pack: string): Uint8Array | undefined {
    const body = record.subarray(lengthBytes);
    return isSealed(pack) ? unseal(this.storage.key, body, context) : body;
  }

  read(location: Location): Promise<Uint8Array | undefined> {
    return this.ahead.read(location, this.packs.get(location.pack)?.bytes ?? 0);
  }

  storeAt(bucket: string | undefined): PackStore | Promise<PackStore> {
    return bucket === undefined ? this.storage.packs : this.#openBucket(bucket);
  }

  async upload({ name, bytes }: Pack, bucket: string): Promise<void> {
    const whole = await this.storage.packs.read(name, 0, bytes);
    if (whole === undefined) return;
    await (await this.#openBucket(bucket)).put(name, whole);
    await this.#rows.write([jsonRow('pack', name, { name, bytes, bucket })]);
    this.packs.set(name, { name, bytes, bucket });
    await this.storage.packs.delete(name);
  }

  /** A pack in another member's bucket is only forgotten, not deleted: this directory may be a copy of that member's. */
  async delete({ name, bucket }: Pack): Promise<void> {
    if (bucket === undefined || bucket === this.bucket)
      await (await this.storeAt(bucket)).delete(name);
    await this.#rows.write([jsonRow('pack', name, undefined)]);
    this.packs.delete(name);
  }

  async close(): Promise<void> {
    for (const opening of this.#buckets.values())
      await opening.then(
        (one) => one.close(),
        () => {},
      );
    await this.storage.packs.close();
  }

  #openBucket(address: string): Promise<RemotePacks> {
    const opening = this.#buckets.get(address) ?? this.storage.openBucket(address);
    this.#buckets.set(address, opening);
    opening.catch(() => this.#buckets.delete(address));
    return opening;
  }
}
