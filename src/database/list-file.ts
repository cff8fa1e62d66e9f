// A short list of secrets in a JSON file, which any process may change while another reads it.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { open, rename, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  DamagedError,
  LockedError,
  messageOf,
  QuorateError,
  StorageError,
} from '../base/errors.ts';
import { syncDirectory } from './home.ts';
import { tryLock, type Unlock } from './lock.ts';

const lockPatienceMs = 10_000;

export class ListFile<T> {
  readonly #path: string;
  readonly #field: string;
  readonly #isItem: (item: Partial<T> | null) => boolean;

  /** `field` names both the file and the list in it. */
  constructor(directory: string, field: string, isItem: (item: Partial<T> | null) => boolean) {
    this.#path = join(directory, `${field}.json`);
    this.#field = field;
    this.#isItem = isItem;
  }

  /** It changes whenever the file does, and is empty if there is no file. */
  version(): string {
    const stats = statSync(this.#path, { throwIfNoEntry: false });
    return stats ? `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}` : '';
  }

  read(): T[] {
    try {
      const items = JSON.parse(readFileSync(this.#path, 'utf8'))?.[this.#field];
      if (Array.isArray(items) && items.every(this.#isItem)) return items;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return [];
      if (!(error instanceof SyntaxError)) throw this.cannotUse(error);
    }
    throw new DamagedError(
      `${this.#path} is damaged, so no token works. Delete it, and make new tokens.`,
    );
  }

  /** Writes nothing if `edit` gives undefined. */
  async change<R>(edit: (items: T[]) => R): Promise<R> {
    let unlock: Unlock | undefined;
    try {
      unlock = await this.#lock();
      const items = this.read();
      const result = edit(items);
      if (result === undefined) return result;
      const partial = `${this.#path}.partial`;
      await writePrivately(partial, `${JSON.stringify({ [this.#field]: items }, null, 2)}\n`);
      await rename(partial, this.#path);
      await syncDirectory(dirname(this.#path));
      return result;
    } catch (error) {
      throw error instanceof QuorateError ? error : this.cannotUse(error);
    } finally {
      await unlock?.();
    }
  }

  cannotUse(error: unknown): StorageError {
    return new StorageError(
      `Cannot use ${this.#path}: ${messageOf(error)}. Check its owner, and the room on the disk.`,
    );
  }

  /** The lock is on a file of its own, as the list's is replaced at each change. It is released if its holder dies. */
  async #lock(): Promise<Unlock> {
    const path = this.#path.replace(/json$/, 'lock');
    if (!existsSync(path)) await writePrivately(path, '');
    for (const endMs = performance.now() + lockPatienceMs; performance.now() < endMs; ) {
      const unlock = await tryLock(path);
      if (unlock) return unlock;
      await sleep(5 + 20 * Math.random());
    }
    throw new LockedError(
      `Another process is changing ${this.#path}, and has not finished. End it, then try again.`,
    );
  }
}

async function writePrivately(path: string, text: string): Promise<void> {
  const file = await open(path, 'w', 0o600);
  try {
    // After `sudo quorate token`, the service's own user must still be able to read it.
    if (process.getuid?.() === 0) {
      const { uid, gid } = await stat(dirname(path));
      await file.chown(uid, gid);
    }
    await file.writeFile(text);
    await file.sync();
  } finally {
    await file.close();
  }
}
