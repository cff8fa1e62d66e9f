// Only what a peer has missed is compressed. For news, the time would cost more than the bytes.
import { compress, decompress } from '../base/compression.ts';
import { ProtocolError } from '../base/errors.ts';
import { formatBytes, limits } from '../base/limits.ts';
import { decodeFrame, encodeFrame, type Frame } from './frames.ts';

const minPackedBytes = 4 << 10;
/** A larger frame is packed only if this much of it shrinks, so that photos and archives cost little. */
const sampleBytes = 16 << 10;

const isWorthIt = (packed: Uint8Array, plain: Uint8Array): boolean =>
  packed.length < 0.9 * plain.length;

export function encodePacked(frame: Frame): Uint8Array {
  const plain = encodeFrame(frame);
  if (plain.length < minPackedBytes) return plain;
  if (plain.length > 4 * sampleBytes) {
    const middle = plain.subarray(plain.length >> 1).subarray(0, sampleBytes);
    if (!isWorthIt(compress(middle), middle)) return plain;
  }
  const bytes = compress(plain);
  return isWorthIt(bytes, plain) ? encodeFrame({ kind: 'packed', bytes }) : plain;
}

/** For a member's frames only: a stranger must not make a replica inflate anything. */
export function decodePacked(bytes: Uint8Array): Frame {
  const frame = decodeFrame(bytes);
  if (frame.kind !== 'packed') return frame;
  const plain = decompress(frame.bytes, limits.maxFrameBytes);
  if (plain !== undefined) return decodeFrame(plain);
  throw new ProtocolError(
    `Malformed frame: it cannot be unpacked, or holds more than ${formatBytes(limits.maxFrameBytes)}.`,
  );
}
