const castagnoli = 0x82f63b78;

/** Four tables of 256, so that a step takes four bytes. */
const table = new Int32Array(4 * 256);
const at = (index: number): number => table[index] as number;

for (let index = 0; index < table.length; index++) {
  let crc = index < 256 ? index : at(index - 256);
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? castagnoli : 0);
  table[index] = crc;
}

/** Short runs let V8 see the whole function before it compiles it. Entered in mid-loop, it can stay slow. */
const runBytes = 256;

/** The checksum that LevelDB uses. Node has only the other CRC-32. */
export function crc32c(bytes: Uint8Array): number {
  const words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let crc = -1;
  for (let start = 0; start < bytes.length; start += runBytes)
    crc = extend(crc, words, start, Math.min(start + runBytes, bytes.length));
  return ~crc >>> 0;
}

function extend(before: number, words: DataView, start: number, end: number): number {
  let crc = before;
  let index = start;
  for (; index + 4 <= end; index += 4) {
    crc ^= words.getInt32(index, true);
    crc =
      at(768 + (crc & 255)) ^
      at(512 + ((crc >>> 8) & 255)) ^
      at(256 + ((crc >>> 16) & 255)) ^
      at(crc >>> 24);
  }
  for (; index < end; index++) crc = (crc >>> 8) ^ at((crc ^ words.getUint8(index)) & 255);
  return crc;
}
