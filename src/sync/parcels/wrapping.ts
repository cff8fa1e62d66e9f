// Seals a parcel's contents with the space's key, which goes along, boxed for each member.
import { encodeUtf8 } from '../../base/bytes.ts';
import { Reader, Writer } from '../../base/codec.ts';
import { compress, decompress } from '../../base/compression.ts';
import type { PublicKey } from '../../base/crypto.ts';
import type { Environment } from '../../base/environment.ts';
import { limits } from '../../base/limits.ts';
import {
  seal,
  sealNonceBytes,
  secretKeyBytes,
  unseal,
  unwrapKey,
  wrapKey,
  wrappedKeyBytes,
} from '../../base/sealing.ts';
import type { Label } from './label.ts';

/** Dummy boxes fill up to a multiple of this, so the count says little of the members. */
const boxStep = 8;

const contextOf = ({ box, number }: Omit<Label, 'id'>): Uint8Array =>
  encodeUtf8(`quorate parcel ${box} ${number}`);

/** Small parcels are all one size, and larger ones give away only the first bits of theirs. */
function paddedLength(length: number): number {
  const step = Math.min(64 << 10, Math.max(1 << 10, 2 ** (Math.floor(Math.log2(length)) - 4)));
  return Math.ceil(length / step) * step;
}

export function wrap(
  contents: Uint8Array,
  label: Omit<Label, 'id'>,
  { secret, recipients }: { secret: Uint8Array; recipients: readonly PublicKey[] },
  environment: Environment,
): Uint8Array {
  const packed = new Writer().bytes(compress(contents)).finish();
  const padded = new Uint8Array(paddedLength(packed.length));
  padded.set(packed);
  const { sender, boxes } = wrapKey(secret, recipients, environment.randomBytes(secretKeyBytes));
  const all = [...boxes];
  while (all.length % boxStep > 0) all.push(environment.randomBytes(wrappedKeyBytes));
  const writer = new Writer().raw(sender);
  return writer
    .list(all, (box) => writer.raw(box))
    .bytes(seal(secret, environment.randomBytes(sealNonceBytes), padded, contextOf(label)))
    .finish();
}

/** Undefined if neither the key that is held nor any box opens it. */
export function unwrap(
  body: Uint8Array,
  label: Label,
  { seed, held }: { seed: Uint8Array; held: Uint8Array | undefined },
): { contents: Uint8Array; secret: Uint8Array } | undefined {
  const reader = new Reader(body, 'parcel');
  const sender = reader.raw(secretKeyBytes);
  const boxes = reader.list(limits.maxMembers + boxStep, () => reader.raw(wrappedKeyBytes));
  const sealed = reader.end(reader.bytes(limits.maxParcelBytes));
  let secret = held;
  let padded = secret && unseal(secret, sealed, contextOf(label));
  if (padded === undefined) {
    secret = unwrapKey({ sender, boxes }, seed);
    padded = secret && unseal(secret, sealed, contextOf(label));
  }
  if (secret === undefined || padded === undefined) return undefined;
  const packed = new Reader(padded, 'parcel').bytes(limits.maxParcelBytes);
  const contents = decompress(packed, limits.maxParcelBytes);
  return { secret, contents: contents ?? reader.fail('it cannot be unpacked') };
}
