// A file that programs have open. It is one version until it is written to, and then a working copy, until that is stored.
import { type FileHandle, open, rm } from 'node:fs/promises';
import { Semaphore } from '../concurrency.ts';
import type { FileStat } from '../types.ts';
import type { MountSource } from './source.ts';

const partBytes = 1 << 20;

export class OpenFile {
  stat: FileStat;
  handles = 0;
  /** It has been deleted or replaced, and is never stored again. */
  isOrphan = false;
  isDirty: boolean;
  readonly #source: MountSource;
  readonly #copyPath: string;
  readonly #mutex = new Semaphore();
  /** The path under which its version is in the history. */
  #origin: string;
  #copy: FileHandle | undefined;
  #part: { start: number; bytes: Promise<Uint8Array> } | undefined;

  /** A `stat` with no version is of a file that is new. */
  constructor(source: MountSource, stat: FileStat, copyPath: string) {
    this.#source = source;
    this.stat = stat;
    this.#origin = stat.path;
    this.#copyPath = copyPath;
    this.isDirty = stat.version === '';
  }

  get isWorkedOn(): boolean {
    return this.#copy !== undefined || this.isDirty;
  }

  async read(buffer: Uint8Array, length: number, position: number): Promise<number> {
    if (this.#copy) return (await this.#copy.read(buffer, 0, length, position)).bytesRead;
    const end = Math.min(this.stat.size, position + length);
    for (let at = position; at < end; ) {
      const start = at - (at % partBytes);
      const piece = (await this.#partAt(start)).subarray(at - start, end - start);
      buffer.set(piece, at - position);
      at += piece.length;
    }
    return Math.max(0, end - position);
  }

  write(buffer: Uint8Array, length: number, position: number): Promise<number> {
    return this.#edit(this.stat.size, async (copy) => {
      const { bytesWritten } = await copy.write(buffer, 0, length, position);
      this.stat = { ...this.stat, size: Math.max(this.stat.size, position + bytesWritten) };
      return bytesWritten;
    });
  }

  truncate(size: number): Promise<void> {
    return this.#edit(size, async (copy) => {
      await copy.truncate(size);
      this.stat = { ...this.stat, size };
    });
  }

  /** True if there was anything to store. */
  store(): Promise<boolean> {
    return this.#mutex.run(async () => {
      if (!this.isDirty || this.isOrphan) return false;
      await this.#workingCopy(0);
      const { path, executable, modifiedMs, version } = this.stat;
      const stored = await this.#source.store(path, this.#copyPath, {
        executable,
        modifiedMs,
        basedOn: version || null,
      });
      this.stat = { ...stored, path: this.stat.path };
      [this.#origin, this.isDirty] = [path, false];
      return true;
    });
  }

  /** Follows the file to its new path after a rename, which has made a new version. */
  async follow(path: string): Promise<void> {
    const version = (await this.#source.stat(path))?.version ?? '';
    this.stat = { ...this.stat, path, version };
    this.#origin = path;
  }

  /** A working copy that could not be stored is left on disk, so that nothing is lost. Then this returns its path. */
  close(): Promise<string | undefined> {
    return this.#mutex.run(async () => {
      await this.#copy?.close();
      if (this.isDirty && !this.isOrphan && this.#copy) return this.#copyPath;
      return void (this.#copy && (await rm(this.#copyPath, { force: true })));
    });
  }

  #edit<T>(keptBytes: number, change: (copy: FileHandle) => Promise<T>): Promise<T> {
    return this.#mutex.run(async () => {
      const result = await change(await this.#workingCopy(keptBytes));
      this.stat = { ...this.stat, modifiedMs: Date.now() };
      this.isDirty = true;
      return result;
    });
  }

  async #workingCopy(keptBytes: number): Promise<FileHandle> {
    if (this.#copy) return this.#copy;
    const copy = await open(this.#copyPath, 'w+', 0o600);
    try {
      for (let start = 0; start < Math.min(keptBytes, this.stat.size); start += partBytes)
        await copy.writeFile(await this.#partAt(start));
    } catch (error) {
      await copy.close();
      throw error;
    }
    this.#copy = copy;
    return copy;
  }

  /** Programs read far less at a time than is worth asking for. */
  #partAt(start: number): Promise<Uint8Array> {
    if (this.#part?.start === start) return this.#part.bytes;
    const bytes = this.#source.readPart(this.#origin, {
      version: this.stat.version,
      start,
      end: start + partBytes,
    });
    this.#part = { start, bytes };
    bytes.catch(() => {
      this.#part = undefined;
    });
    return bytes;
  }
}
