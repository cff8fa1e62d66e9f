// The calls of a file system, over shared files. An open takes the version that there is; a close makes a new one.
import { join } from 'node:path';
import { FileError } from '../errors.ts';
import { isWithin, nameOf, parentOf } from '../paths.ts';
import type { Attributes, FileStat } from '../types.ts';
import { OpenFile } from './open-file.ts';
import type { MountOptions, MountSource } from './source.ts';

export class FileSystem {
  readonly #source: MountSource;
  readonly #options: MountOptions;
  readonly #spool: string;
  readonly #handles = new Map<number, OpenFile>();
  #lastHandle = 0;

  constructor(source: MountSource, options: MountOptions, spool: string) {
    this.#source = source;
    this.#options = options;
    this.#spool = spool;
  }

  async stat(path: string): Promise<FileStat> {
    const stat = this.#workedOn(path)?.stat ?? (await this.#source.stat(path));
    if (stat === undefined) throw new FileError('not found', path);
    return stat;
  }

  async names(path: string): Promise<string[]> {
    const unstored = this.#openFiles().filter(
      ({ stat }) => stat.version === '' && parentOf(stat.path) === path,
    );
    const stats = [...(await this.#source.list(path)), ...unstored.map(({ stat }) => stat)];
    return [...new Set(stats.map((stat) => nameOf(stat.path)))];
  }

  async open(path: string): Promise<number> {
    await this.#options.beforeOpen?.();
    const stat = await this.stat(path);
    const same =
      this.#workedOn(path) ??
      this.#openFiles().find(
        (file) => file.stat.path === path && file.stat.version === stat.version,
      );
    return this.#hold(same ?? stat);
  }

  async create(path: string, executable: boolean): Promise<number> {
    // `stat` throws for a name that cannot be shared.
    await this.#source.stat(path);
    return this.#hold({
      path,
      kind: 'file',
      size: 0,
      modifiedMs: Date.now(),
      executable,
      version: '',
    });
  }

  file(handle: number): OpenFile {
    const file = this.#handles.get(handle);
    if (file === undefined) throw new FileError('not found', `handle ${handle}`);
    return file;
  }

  /** Stores the file. A program learns of an error here, since the kernel ignores errors from `release`. */
  async flush(handle: number): Promise<void> {
    const file = this.file(handle);
    if (await file.store()) await this.#options.afterClose?.(file.stat.path);
  }

  async release(handle: number): Promise<void> {
    const file = this.file(handle);
    // What was written through a mapping comes after the last flush.
    await file.store().catch(() => {});
    this.#handles.delete(handle);
    const left = --file.handles === 0 && (await file.close());
    if (left)
      this.#options.onError(
        `${file.stat.path} could not be stored. What was written to it is in ${left}.`,
      );
  }

  async releaseAll(): Promise<void> {
    for (const handle of [...this.#handles.keys()]) await this.release(handle);
  }

  async truncate(path: string, size: number): Promise<void> {
    // An open with O_TRUNC arrives as an open and then this, and must not make an empty version.
    const { version } = await this.stat(path);
    const open = this.#openFiles().findLast(
      ({ stat }) => stat.path === path && stat.version === version,
    );
    if (open) return open.truncate(size);
    const handle = await this.open(path);
    try {
      await this.file(handle).truncate(size);
      await this.flush(handle);
    } finally {
      await this.release(handle);
    }
  }

  async update(
    path: string,
    changes: Pick<Attributes, 'executable' | 'modifiedMs'>,
  ): Promise<void> {
    const [file, stat] = [this.#workedOn(path), await this.stat(path)];
    if (file) Object.assign(file, { stat: { ...file.stat, ...changes }, isDirty: true });
    else if (
      stat.kind === 'file' &&
      Object.entries(changes).some(([name, value]) => stat[name as 'executable'] !== value)
    )
      await this.#source.update(path, changes);
  }

  async remove(path: string): Promise<void> {
    const open = this.#openFiles().filter(({ stat }) => isWithin(stat.path, path));
    if (open.some(({ stat }) => stat.path !== path)) throw new FileError('not empty', path);
    if (open.length === 0 || open.some(({ stat }) => stat.version !== ''))
      await this.#source.remove(path);
    for (const file of open) file.isOrphan = true;
  }

  async move(from: string, to: string): Promise<void> {
    const moving = this.#openFiles().filter(({ stat }) => isWithin(stat.path, from));
    for (const file of moving) await file.store();
    if ((await this.#source.stat(to))?.kind === 'directory' && (await this.names(to)).length > 0)
      throw new FileError('not empty', to);
    await this.#source.move(from, to, { overwrite: true });
    for (const file of this.#openFiles()) if (file.stat.path === to) file.isOrphan = true;
    for (const file of moving) await file.follow(to + file.stat.path.slice(from.length));
  }

  #hold(what: OpenFile | FileStat): number {
    const handle = ++this.#lastHandle;
    const file =
      what instanceof OpenFile
        ? what
        : new OpenFile(this.#source, what, join(this.#spool, String(handle)));
    file.handles++;
    this.#handles.set(handle, file);
    return handle;
  }

  #openFiles(): OpenFile[] {
    return [...new Set(this.#handles.values())].filter(({ isOrphan }) => !isOrphan);
  }

  #workedOn(path: string): OpenFile | undefined {
    return this.#openFiles().find((file) => file.stat.path === path && file.isWorkedOn);
  }
}
