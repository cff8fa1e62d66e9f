import type { Reader, Writer } from '../base/codec.ts';
import { type Hash, hashBytes } from '../base/crypto.ts';

export const secretBytes = 32;

export interface SpaceKey {
  readonly secret: Uint8Array;
  readonly era: Hash;
}

export const writeSpaceKey = (writer: Writer, { secret, era }: SpaceKey): Writer =>
  writer.raw(secret).hex(era);

export const readSpaceKey = (reader: Reader): SpaceKey => ({
  secret: Uint8Array.from(reader.raw(secretBytes)),
  era: reader.hex(hashBytes),
});
