// A mailbox in a folder that something else copies about: Dropbox, Syncthing, a network share or a memory stick.
import { mkdir, open, opendir, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf, StorageError, UnreachableError } from '../../base/errors.ts';
import { limits } from '../../base/limits.ts';
import { throwIfAborted } from '../../base/waiting.ts';
import { labelInName } from '../parcels/label.ts';
import type { Carrier, Item } from './carrier.ts';
import { refuseLongListing } from './carrier.ts';

const codeOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException).code;
const partialPattern = /^\..*\.partial$/;
const abandonedAfterMs = 24 * 3_600_000;

export class Folder implements Carrier {
  readonly pollMs = 1_000;
  readonly #path: string;
  readonly #signal: AbortSignal | undefined;
  readonly #maxItems: number;

  private constructor(path: string, signal: AbortSignal | undefined, maxItems: number) {
    this.#maxItems = maxItems;
    this.#path = path;
    this.#signal = signal;
  }

  /** Makes the folder, but not its parents: their absence is more likely a share that is not mounted. */
  static async open(
    path: string,
    signal?: AbortSignal,
    maxItems: number = limits.maxMailboxItems,
  ): Promise<Folder> {
    const folder = new Folder(path, signal, maxItems);
    await mkdir(path).catch((error: unknown) => codeOf(error) === 'EEXIST' || folder.#fail(error));
    return folder;
  }

  async list(): Promise<Item[]> {
    const max = this.#maxItems;
    const items: Item[] = [];
    const names: string[] = [];
    try {
      for await (const entry of await opendir(this.#path, { bufferSize: 1_024 }))
        if (!entry.isDirectory() && names.push(entry.name) > max) break;
    } catch (error) {
      this.#fail(error);
    }
    refuseLongListing(names.length, this.#path, max);
    for (const name of names.sort()) {
      throwIfAborted(this.#signal, `listing ${this.#path}`);
      // Sync clients keep their own notes, and files that are still arriving, under such names.
      const isHidden = name.startsWith('.') || name === 'desktop.ini';
      const stats =
        labelInName(name) && (await stat(join(this.#path, name)).catch(() => undefined));
      if (stats && partialPattern.test(name) && Date.now() - stats.mtimeMs > abandonedAfterMs)
        await this.delete(name);
      if (isHidden || (labelInName(name) && !stats?.isFile())) continue;
      items.push({ name, size: stats?.size ?? 0, version: stats ? versionOf(stats) : '' });
    }
    return items;
  }

  async get(name: string): Promise<Uint8Array | Error | undefined> {
    throwIfAborted(this.#signal, `reading ${this.#path}`);
    try {
      const file = await open(join(this.#path, name), 'r');
      try {
        const bytes = new Uint8Array(Math.min((await file.stat()).size, limits.maxParcelBytes + 1));
        let length = 0;
        for (let last = 1; last > 0 && length < bytes.length; length += last)
          last = (await file.read(bytes, length, bytes.length - length)).bytesRead;
        return bytes.subarray(0, length);
      } finally {
        await file.close();
      }
    } catch (error) {
      return codeOf(error) === 'ENOENT' ? undefined : (error as Error);
    }
  }

  async put(name: string, bytes: Uint8Array): Promise<string> {
    throwIfAborted(this.#signal, `writing to ${this.#path}`);
    const [partial, whole] = [join(this.#path, `.${name}.partial`), join(this.#path, name)];
    try {
      const file = await open(partial, 'w');
      await file
        .writeFile(bytes)
        .then(() => file.sync())
        .finally(() => file.close());
      await rename(partial, whole);
      return versionOf(await stat(whole).catch(() => ({ size: bytes.length, mtimeMs: 0 })));
    } catch (error) {
      await rm(partial, { force: true }).catch(() => {});
      throw new StorageError(
        `Cannot write to ${this.#path}: ${messageOf(error)}. Check its permissions, and the room there.`,
        { cause: error },
      );
    }
  }

  /** One that cannot be deleted only takes room. */
  async delete(name: string): Promise<void> {
    await rm(join(this.#path, name), { force: true }).catch(() => {});
  }

  close(): void {}

  #fail(error: unknown): never {
    const why = new Map([
      ['ENOENT', 'it, or the folder above it, is not there'],
      ['ENOTDIR', 'it is not a folder'],
    ]).get(codeOf(error) ?? '');
    throw new UnreachableError(
      `Cannot use the folder ${this.#path}: ${why ?? messageOf(error)}. Check the path, and that it is mounted.`,
      { cause: error },
    );
  }
}

const versionOf = ({ size, mtimeMs }: { size: number; mtimeMs: number }): string =>
  `${size}@${Math.floor(mtimeMs)}`;
