// The outside of a parcel: all that a carrier can read, and check.
import { concatBytes, decodeUtf8, encodeUtf8, fromHex, toHex } from '../../base/bytes.ts';
import type { Reader, Writer } from '../../base/codec.ts';
import { deriveKey, sha256 } from '../../base/crypto.ts';
import { ProtocolError, VersionError } from '../../base/errors.ts';
import { limits } from '../../base/limits.ts';
import type { SpaceId } from '../../consensus/ids.ts';

const parcelVersion = 1;
export const parcelMagic = 'quorate parcel ';
const firstLine = encodeUtf8(`${parcelMagic}${parcelVersion}\n`);
export const idBytes = 16;
const boxBytes = 8;
const idAt = firstLine.length;
const boxAt = idAt + idBytes;
const numbersAt = boxAt + boxBytes;
export const labelBytes: number = numbersAt + 8;

export interface Label {
  /** The same for all of a space's parcels, and says nothing else of it. */
  readonly box: string;
  /** Above that of every parcel that its sender saw there. 0 for a page of a snapshot. */
  readonly number: number;
  /** The start of the hash of all that follows it. */
  readonly id: string;
}

/** The parcels of extensions have numbers that no letter reaches. */
export const cargoNumbers = { note: 0xffff_fffe, crate: 0xffff_ffff } as const;

export const isCargo = ({ number }: Label): boolean => number >= cargoNumbers.note;

export function boxOf(space: SpaceId): string {
  return toHex(deriveKey(fromHex(space), 'quorate box'), 0, boxBytes);
}

export function nameOf({ box, number, id }: Label): string {
  return `${box}-${String(number).padStart(10, '0')}-${id}.parcel`;
}

/** Whatever a sync client has put around it, such as "(conflicted copy)". */
export function labelInName(name: string): Label | undefined {
  const [, box, number, id] = /([0-9a-f]{16})-(\d{10})-([0-9a-f]{32})/.exec(name) ?? [];
  return box && id ? { box, number: Number(number), id } : undefined;
}

export const readBox = (reader: Reader): string => reader.hex(boxBytes);

export const writeLabelFields = (writer: Writer, { box, number, id }: Label): Writer =>
  writer.hex(box).uint(number).hex(id);

export const readLabelFields = (reader: Reader): Label => ({
  box: readBox(reader),
  number: reader.uint(2 ** 32 - 1),
  id: reader.hex(idBytes),
});

const idOf = (hashed: Uint8Array): string => sha256(hashed).slice(0, 2 * idBytes);

export function labelled(
  { box, number }: Omit<Label, 'id'>,
  body: Uint8Array,
): { label: Label; bytes: Uint8Array } {
  const numbers = new DataView(new ArrayBuffer(8));
  numbers.setUint32(0, number);
  numbers.setUint32(4, body.length);
  const blank = new Uint8Array(idBytes);
  const bytes = concatBytes([firstLine, blank, fromHex(box), new Uint8Array(numbers.buffer), body]);
  const id = idOf(bytes.subarray(boxAt));
  bytes.set(fromHex(id), idAt);
  return { label: { box, number, id }, bytes };
}

/** Errors here and in the files beside it are worded to follow the name of a file. */
export function flaw(problem: string): ProtocolError {
  return new ProtocolError(problem);
}

/** The length of the parcel that starts with these bytes. */
export function lengthOfParcel(start: Uint8Array): number {
  const line = decodeUtf8(start.subarray(0, labelBytes));
  const [, version] = /^quorate parcel (\d{1,4})\n/.exec(line) ?? [];
  if (Number(version) > parcelVersion)
    throw new VersionError(`has format ${version}, from a newer Quorate; upgrade this one`);
  if (version !== String(parcelVersion))
    throw flaw(parcelMagic.startsWith(line) ? 'is cut short' : 'is not a parcel');
  if (start.length < labelBytes) throw flaw('is cut short');
  const length = labelBytes + new DataView(start.buffer, start.byteOffset).getUint32(numbersAt + 4);
  if (length > limits.maxParcelBytes) throw flaw('has been altered');
  return length;
}

/** Throws unless the bytes are one whole parcel. */
export function readLabel(bytes: Uint8Array): Label {
  if (bytes.length < lengthOfParcel(bytes)) throw flaw('is cut short');
  const id = toHex(bytes, idAt, boxAt);
  if (id !== idOf(bytes.subarray(boxAt))) throw flaw('has been altered');
  const number = new DataView(bytes.buffer, bytes.byteOffset).getUint32(numbersAt);
  return { id, number, box: toHex(bytes, boxAt, numbersAt) };
}
