// LevelDB skips a damaged part of its log without a word, and opens as if those flushed writes had
// never been. A replica would then reuse block numbers and vote twice. So the writes are counted.
import { closeSync, constants, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import type { ByteString } from '../base/bytes.ts';
import { type KeyRange, prefixRange } from '../base/range.ts';

export const countFileName = 'WRITES';
const digits = 15;

/** Each write adds its row here and deletes the one before, so a write that is missing leaves two. */
export const counterRows: KeyRange = prefixRange('#');

export function counterKey(count: number): ByteString {
  return `#${String(count).padStart(digits, '0')}`;
}

export function countOf(key: ByteString): number {
  return Number(key.slice(1));
}

/**
 * The count again, beside the store, which shows if the last writes are missing. It is written after
 * each flush and not flushed itself: it can lag, but never lead.
 */
export class CountFile {
  readonly #path: string;
  #descriptor: number | undefined;

  constructor(directory: string) {
    this.#path = join(directory, countFileName);
  }

  read(): number {
    try {
      return Number(/^\d{15}/.exec(readFileSync(this.#path, 'latin1'))?.[0] ?? 0);
    } catch {
      return 0;
    }
  }

  write(count: number): void {
    try {
      this.#descriptor ??= openSync(this.#path, constants.O_WRONLY | constants.O_CREAT, 0o600);
      writeSync(this.#descriptor, String(count).padStart(digits, '0'), 0);
    } catch {
      // The write that it counts is safe, and a count that lags does no harm.
    }
  }

  close(): void {
    if (this.#descriptor !== undefined) closeSync(this.#descriptor);
    this.#descriptor = undefined;
  }
}
