// Level passes unknown options on to hooks and events, so only the adapter's own are checked.
import type { AbstractDatabaseOptions } from 'abstract-level';
import { InvalidInputError, type Key, limits } from '../index.ts';
import { bytesOf } from './formats.ts';

export type LevelView = 'tentative' | 'committed';

export interface QuorateLevelOptions<K = string, V = string> extends AbstractDatabaseOptions<K, V> {
  /** What comes before every key in Quorate. `level/` unless given, and never empty. */
  prefix?: Key | undefined;
  /** What reads see. `tentative` unless given. */
  view?: LevelView | undefined;
  /** Whether a write resolves only once it is committed. Unless given, it does on the committed view. */
  waitForCommit?: boolean | undefined;
  /** The replica's name, if the adapter has to create it. `level` unless given. */
  name?: string | undefined;
}

/** What `put`, `del`, `batch` and `clear` take besides Level's own options. */
export interface LevelWriteOptions {
  /** Overrides the constructor's option for this write. */
  waitForCommit?: boolean | undefined;
  /** Stops the waiting. A write that is already recorded stays recorded. */
  signal?: AbortSignal | undefined;
}

export function parsePrefix(input: unknown = 'level/'): Buffer {
  if (typeof input === 'string' || input instanceof Uint8Array) {
    const prefix = Buffer.from(bytesOf(input));
    if (prefix.length > 0 && prefix.length < limits.maxKeyBytes) return prefix;
  }
  throw new InvalidInputError(
    `"prefix" must be text or bytes, from 1 to ${limits.maxKeyBytes - 1} bytes long. Level allows the empty key, which Quorate can hold only under a prefix.`,
  );
}

export function parseView(input: unknown = 'tentative'): LevelView {
  if (input === 'tentative' || input === 'committed') return input;
  throw new InvalidInputError('"view" must be "tentative" or "committed".');
}

export function parseWaitForCommit(input: unknown, otherwise: boolean): boolean {
  if (input === undefined) return otherwise;
  if (typeof input === 'boolean') return input;
  throw new InvalidInputError('"waitForCommit" must be true or false.');
}
