// base/compression.ts on fflate. The browser's own streams are asynchronous.
import { deflateSync, Inflate } from 'fflate';
import type * as Compression from '../../base/compression.ts';
import { concatBytes } from './bytes.ts';

/** DEFLATE expands at most a thousandfold, so a piece cannot overshoot the limit by much. */
const pieceBytes = 4 << 10;

export const compress: typeof Compression.compress = (bytes) => deflateSync(bytes, { level: 1 });

export const decompress: typeof Compression.decompress = (bytes, maxBytes) => {
  const parts: Uint8Array[] = [];
  let length = 0;
  const inflate = new Inflate((part) => {
    parts.push(part);
    length += part.length;
  });
  try {
    for (let start = 0; start < bytes.length && length <= maxBytes; start += pieceBytes)
      inflate.push(bytes.subarray(start, start + pieceBytes), start + pieceBytes >= bytes.length);
  } catch {
    return undefined;
  }
  return length <= maxBytes ? concatBytes(parts) : undefined;
};
