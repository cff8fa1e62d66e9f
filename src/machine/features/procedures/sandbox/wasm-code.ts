// Just enough of WebAssembly's binary format to find where each instruction ends.

export const op = {
  unreachable: 0x00,
  loop: 0x03,
  if: 0x04,
  end: 0x0b,
  call: 0x10,
  callIndirect: 0x11,
  globalGet: 0x23,
  globalSet: 0x24,
  memorySize: 0x3f,
  memoryGrow: 0x40,
  const: 0x41,
  equal: 0x46,
  lessSigned: 0x48,
  greaterUnsigned: 0x4b,
  add: 0x6a,
  subtract: 0x6b,
  shiftRight: 0x76,
  memoryCopy: 0xfc0a,
  memoryFill: 0xfc0b,
} as const;

/** LEB128, which for a number that is not negative also serves where a signed one is wanted. */
export function leb(value: number): number[] {
  return value < 0x40 ? [value] : [(value & 0x7f) | 0x80, ...leb(value >>> 7)];
}

export class Cursor {
  readonly bytes: Uint8Array;
  at = 0;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
  }

  get isDone(): boolean {
    return this.at >= this.bytes.length;
  }

  get rest(): Uint8Array {
    return this.bytes.subarray(this.at);
  }

  byte(): number {
    return this.bytes[this.at++] as number;
  }

  number(): number {
    for (let value = 0, scale = 1; ; scale *= 128) {
      const byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
  }

  /** The bytes that follow their own length. */
  sized(): Uint8Array {
    const length = this.number();
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }

  /** Moves past one instruction, and gives its code. Throws at any that could escape the meter. */
  instruction(): number {
    const first = this.byte();
    const code = first === 0xfc ? 0xfc00 + this.number() : first;
    if (code === 0x43 || code === 0x44) this.at += code === 0x43 ? 4 : 8;
    else if (code === 0x0e) for (let left = this.number(); left >= 0; left--) this.number();
    else for (let left = operandsOf(code); left > 0; left--) this.number();
    return code;
  }
}

/** The first and last code of each run of instructions, and how many numbers follow each. */
const operandCounts: readonly (readonly [first: number, last: number, count: number])[] = [
  [0x00, 0x01, 0],
  [0x02, 0x04, 1],
  [0x05, 0x05, 0],
  [0x0b, 0x0b, 0],
  [0x0c, 0x0d, 1],
  [0x0f, 0x0f, 0],
  [0x10, 0x10, 1],
  [0x11, 0x11, 2],
  [0x1a, 0x1b, 0],
  [0x20, 0x24, 1],
  [0x28, 0x3e, 2],
  [0x3f, 0x42, 1],
  [0x45, 0xc4, 0],
  [0xfc00, 0xfc07, 0],
  [op.memoryCopy, op.memoryCopy, 2],
  [op.memoryFill, op.memoryFill, 1],
];

function operandsOf(code: number): number {
  for (const [first, last, count] of operandCounts) if (code >= first && code <= last) return count;
  throw new Error(`The meter does not know the instruction 0x${code.toString(16)}.`);
}
