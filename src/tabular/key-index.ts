import { randomInt } from 'node:crypto';
import type { ByteString } from '../base/bytes.ts';

// A slot is two words of hash and the line number. Line 0 marks a free slot.
const slotWords = 3;

/**
 * Remembers where each key was first seen, in 16 to 32 bytes a key, off the JavaScript heap.
 *
 * Only a 64-bit hash is kept. A duplicate is never missed; among five million keys, two are taken
 * for each other less than once in a million runs, and the next run has other seeds.
 */
export class KeyIndex {
  #slots = new Uint32Array(1024 * slotWords);
  #count = 0;
  readonly #highSeed = randomInt(2 ** 32);
  readonly #lowSeed = randomInt(2 ** 32);

  /** Returns the line that already has this key, or records it. */
  claim(key: ByteString, line: number): number | undefined {
    let high = this.#highSeed;
    let low = this.#lowSeed;
    for (let index = 0; index < key.length; index++) {
      // A Feistel step: the 64 bits of state never collapse, whatever the byte.
      const next = high ^ mix(low + key.charCodeAt(index));
      high = low;
      low = next;
    }
    high = (high ^ mix(low + key.length)) >>> 0;
    low = (low ^ mix(high)) >>> 0;

    const earlier = place(this.#slots, high, low, line);
    if (earlier === undefined && ++this.#count * slotWords > this.#slots.length * 0.75)
      this.#grow();
    return earlier;
  }

  #grow(): void {
    const old = this.#slots;
    this.#slots = new Uint32Array(old.length * 2);
    for (let at = 0; at < old.length; at += slotWords) {
      const line = old[at + 2] as number;
      if (line !== 0) place(this.#slots, old[at] as number, old[at + 1] as number, line);
    }
  }
}

function place(slots: Uint32Array, high: number, low: number, line: number): number | undefined {
  const mask = slots.length / slotWords - 1;
  for (let slot = low & mask; ; slot = (slot + 1) & mask) {
    const at = slot * slotWords;
    if (slots[at + 2] === 0) {
      slots[at] = high;
      slots[at + 1] = low;
      slots[at + 2] = line;
      return undefined;
    }
    if (slots[at] === high && slots[at + 1] === low) return slots[at + 2];
  }
}

/** MurmurHash3's finaliser: a one-to-one scramble of 32 bits. */
function mix(word: number): number {
  let mixed = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
  return mixed ^ (mixed >>> 16);
}
