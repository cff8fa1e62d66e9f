import { type Cipheriv, createCipheriv, createHash } from 'node:crypto';

const alphabet = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789';
const zeros = Buffer.alloc(1 << 14);

/** Seeded, and cheap enough to vanish beside what is measured: it is an AES key stream. */
export class Random {
  readonly #cipher: Cipheriv;
  #bytes: Buffer = Buffer.alloc(0);
  #used = 0;

  constructor(seed: string) {
    const key = createHash('sha256').update(seed).digest();
    this.#cipher = createCipheriv('aes-256-ctr', key, Buffer.alloc(16));
  }

  /** At least 0, and less than 1. */
  fraction(): number {
    const start = this.#take(4);
    return this.#bytes.readUInt32LE(start) / 2 ** 32;
  }

  below(bound: number): number {
    return Math.floor(this.fraction() * bound);
  }

  /** Letters and digits. */
  text(length: number): string {
    const start = this.#take(length);
    const bytes = this.#bytes;
    for (let index = start; index < start + length; index++)
      bytes[index] = alphabet.charCodeAt((bytes[index] as number) % alphabet.length);
    return bytes.toString('latin1', start, start + length);
  }

  #take(length: number): number {
    if (this.#used + length > this.#bytes.length) {
      this.#bytes = this.#cipher.update(zeros);
      this.#used = 0;
    }
    this.#used += length;
    return this.#used - length;
  }
}
