// A bundle is parcels, one after another. Each stands alone, so damage to one spares the rest.

import { toByteString } from '../../base/bytes.ts';
import { ProtocolError, VersionError } from '../../base/errors.ts';
import { limits } from '../../base/limits.ts';
import { grouped } from '../../base/words.ts';
import type { FeedId } from '../../consensus/ids.ts';
import type { Party } from '../greeting.ts';
import {
  boxOf,
  labelBytes,
  lengthOfParcel,
  nameOf,
  parcelMagic,
  readLabel,
} from '../parcels/label.ts';
import { Packer } from '../parcels/packer.ts';
import { handleCargo } from './cargo.ts';
import type { Carrier, Item, Source } from './carrier.ts';
import { Collection } from './collection.ts';
import { Inventory } from './inventory.ts';
import { type Delivery, deliveryOf, prepareToPost } from './mailbox.ts';
import { type Skipped, shelvesOf } from './shelf.ts';

export interface BundleFile {
  readonly name: string;
  readonly size: number;
  /** Gives fewer bytes only at the end. */
  read(position: number, length: number): Promise<Uint8Array>;
}

/** A bundle is either written or read, never both. */
const nothing: Source & Pick<Carrier, 'put' | 'delete'> = {
  list: async () => [],
  get: async () => undefined,
  put: async () => '',
  delete: async () => {},
};

/** All that this replica holds, or that `member` is not known to. */
export async function packBundle(
  party: Party,
  member: FeedId | undefined,
  append: (bytes: Uint8Array) => Promise<void>,
): Promise<Packer> {
  const { replica } = party;
  replica.throwUnlessMaySync();
  await prepareToPost(party);
  if (member) await replica.inferHoldings([member]);
  const heldOf = (feed: FeedId): number => (member ? replica.holdings.seqOf(member, feed) : 0);
  const packer = new Packer(party, 0, (_, bytes) => append(bytes));
  await packer.sendSpans(replica.log.spansBeyond(heldOf));
  // It still says what this replica holds.
  if (packer.letters === 0) await packer.sendLetter({});
  await handleCargo('post', party, {
    shelf: shelvesOf(nothing, [], boxOf(replica.space), new Map()).cargo,
    carrier: { ...nothing, put: (_, bytes) => append(bytes).then(() => '') },
    mailbox: undefined,
    recipient: member,
  });
  return packer;
}

interface Part {
  readonly file: BundleFile;
  readonly position: number;
  readonly length: number;
}

const describePart = ({ file, position, length }: Part): string =>
  length === file.size ? file.name : `${file.name}, from byte ${grouped(position)},`;

/** The files are read together, so their order does not matter. `isUsed` says whether they were of any use. */
export async function unpackBundles(
  party: Party,
  files: readonly BundleFile[],
): Promise<Delivery & { isUsed: boolean }> {
  const { replica } = party;
  replica.throwIfHalted();
  const box = boxOf(replica.space);
  const parts = new Map<string, Part>();
  const skipped: Skipped[] = [];
  for (const file of files) await findParts(file, box, parts, skipped);
  const items: Item[] = [...parts].map(([name, { length }]) => ({
    name,
    size: length,
    version: '',
  }));
  const source: Source = {
    list: async () => items,
    get(name) {
      const { file, position, length } = parts.get(name) as Part;
      return file.read(position, length);
    },
  };
  const [{ shelf, cargo }, inventory] = [shelvesOf(source, items, box, new Map()), new Inventory()];
  const collection = new Collection(party, shelf, inventory);
  await collection.run();
  await handleCargo('collect', party, {
    shelf: cargo,
    carrier: nothing,
    mailbox: undefined,
    recipient: undefined,
  });
  await prepareToPost(party);
  const inside = [...shelf.skipped, ...cargo.skipped].map(({ name, problem }) => ({
    name: describePart(parts.get(name) as Part),
    problem,
  }));
  const delivery = deliveryOf(replica, collection, shelf, inventory);
  const isSpoilt =
    delivery.receivedBlocks + delivery.snapshotPages === 0 &&
    delivery.missing.length > 0 &&
    skipped.length + inside.length > 0;
  return {
    ...delivery,
    skipped: [...skipped, ...inside],
    isUsed: !isSpoilt && [...collection.letters.keys()].some((id) => inventory.entries.has(id)),
  };
}

async function findParts(
  file: BundleFile,
  box: string,
  parts: Map<string, Part>,
  skipped: Skipped[],
): Promise<void> {
  if (file.size === 0) skipped.push({ name: file.name, problem: 'is empty' });
  // Each false start costs the reading of a whole parcel.
  let budget = 2 * (file.size + limits.maxParcelBytes);
  for (let position = 0; position < file.size && budget > 0; ) {
    try {
      const length = lengthOfParcel(await file.read(position, labelBytes));
      budget -= length;
      const label = readLabel(await file.read(position, length));
      if (label.box !== box) {
        const problem = 'belongs to another space';
        if (!skipped.some((one) => one.name === file.name && one.problem === problem))
          skipped.push({ name: file.name, problem });
      } else parts.set(nameOf(label), { file, position, length });
      position += length;
    } catch (error) {
      if (!(error instanceof ProtocolError || error instanceof VersionError)) throw error;
      const next = await nextParcel(file, position + 1);
      const name = describePart({ file, position, length: next - position });
      skipped.push({
        name,
        problem: error.message.replace(
          'not a parcel',
          name === file.name ? 'not a bundle' : 'damaged',
        ),
      });
      if (skipped.length > maxFlaws) return;
      position = next;
    }
  }
}

const maxFlaws = 1_000;
const scanBytes = 256 << 10;

/** The search ends after two parcels' length, so that a large file of another kind is refused quickly. */
async function nextParcel(file: BundleFile, from: number): Promise<number> {
  const end = Math.min(file.size, from + 2 * limits.maxParcelBytes);
  for (let position = from; position < end; position += scanBytes) {
    const found = toByteString(await file.read(position, scanBytes + parcelMagic.length)).indexOf(
      parcelMagic,
    );
    if (found >= 0) return position + found;
  }
  return file.size;
}
