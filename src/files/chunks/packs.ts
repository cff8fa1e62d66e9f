// Chunks lie end to end in packs, which are written once. A thousand small files then cost one flush.
import { type FileHandle, mkdir, open, readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf, StorageError, systemCode } from '../../base/errors.ts';

/** Where a chunk lies. */
export interface Location {
  readonly pack: string;
  /** The position of the record: four bytes of length and then the chunk, sealed if its pack is. */
  readonly position: number;
  readonly length: number;
}

export interface PackWriter {
  write(pieces: readonly Uint8Array[], position: number): Promise<void>;
  flush(): Promise<void>;
  close(): Promise<void>;
}

/** Anywhere that finished packs can lie. */
export interface PackStore {
  list(): Promise<{ name: string; size: number }[]>;
  /** Undefined if the pack is not there. It may give fewer bytes. */
  read(name: string, position: number, length: number): Promise<Uint8Array | undefined>;
  delete(name: string): Promise<void>;
  close(): Promise<void>;
}

export interface LocalPacks extends PackStore {
  create(name: string): Promise<PackWriter>;
}

export interface RemotePacks extends PackStore {
  put(name: string, bytes: Uint8Array): Promise<void>;
}

const maxOpenPacks = 32;

export async function syncDirectory(path: string): Promise<void> {
  // Windows cannot open a directory, and some file systems cannot flush one.
  const handle = await open(path, 'r').catch(() => undefined);
  await handle
    ?.sync()
    .catch((error: unknown) => (systemCode(error) === 'EIO' ? Promise.reject(error) : undefined))
    .finally(() => handle.close());
}

export class PackFolder implements LocalPacks {
  readonly #path: string;
  /** The least lately used first. */
  readonly #open = new Map<string, Promise<FileHandle>>();

  constructor(path: string) {
    this.#path = path;
  }

  async list(): Promise<{ name: string; size: number }[]> {
    const names = await this.#attempt(() => readdir(this.#path), []);
    const sizeOf = async (name: string): Promise<number> =>
      (await stat(join(this.#path, name))).size;
    return Promise.all(
      names.map(async (name) => ({ name, size: await this.#attempt(() => sizeOf(name), 0) })),
    );
  }

  async create(name: string): Promise<PackWriter> {
    const handle = await this.#attempt(async () => {
      await mkdir(this.#path, { recursive: true });
      const made = await open(join(this.#path, name), 'wx', 0o600);
      await syncDirectory(this.#path);
      return made;
    });
    return {
      write: (pieces, position) =>
        this.#attempt(async () => {
          const { bytesWritten } = await handle.writev(pieces as Uint8Array[], position);
          if (bytesWritten < pieces.reduce((sum, piece) => sum + piece.length, 0))
            throw new Error('the disk is full');
        }),
      flush: () => this.#attempt(() => handle.datasync()),
      close: () => handle.close(),
    };
  }

  async read(name: string, position: number, length: number): Promise<Uint8Array | undefined> {
    const opening = this.#open.get(name) ?? open(join(this.#path, name), 'r');
    this.#open.delete(name);
    this.#open.set(name, opening);
    if (this.#open.size > maxOpenPacks) void this.#shut(this.#open.keys().next().value as string);
    const buffer = Buffer.allocUnsafe(length);
    try {
      return buffer.subarray(
        0,
        (await (await opening).read(buffer, 0, length, position)).bytesRead,
      );
    } catch (error) {
      await this.#shut(name);
      return this.#attempt<undefined | null>(() => Promise.reject(error), null).then(
        () => undefined,
      );
    }
  }

  async delete(name: string): Promise<void> {
    await this.#shut(name);
    await this.#attempt(() => rm(join(this.#path, name), { force: true }));
  }

  async close(): Promise<void> {
    await Promise.all([...this.#open.keys()].map((name) => this.#shut(name)));
  }

  /** Closes a pack's file, once the reads that have begun are finished. */
  async #shut(name: string): Promise<void> {
    const opening = this.#open.get(name);
    this.#open.delete(name);
    await opening?.then((handle) => handle.close()).catch(() => {});
  }

  async #attempt<T>(work: () => Promise<T>, ifAbsent?: T): Promise<T> {
    try {
      return await work();
    } catch (cause) {
      if (ifAbsent !== undefined && systemCode(cause) === 'ENOENT') return ifAbsent;
      throw new StorageError(
        `Cannot use the chunks in ${this.#path}: ${messageOf(cause)}. Nothing that was stored is lost.`,
        { cause },
      );
    }
  }
}
