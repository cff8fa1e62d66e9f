// File-system notifications for a folder. They only save scanning: no file is replaced without being checked first.
import { type FSWatcher, watch } from 'node:fs';
import { basename, join } from 'node:path';
import { childOf, isWithin, parentOf, partialPrefix } from '../paths.ts';
import type { Folder } from './pass.ts';

/** Notices can be lost, and some file systems give none. */
const rescanMs = 60_000;

export class FolderWatch {
  readonly #folder: Folder;
  readonly #onChange: () => void;
  readonly #watchers = new Map<string, FSWatcher>();
  readonly #timer = setInterval(() => this.doubtAll(), rescanMs);
  #changed = new Set<string>();
  /** The directories that have been watched since before the last scan. */
  #trusted = new Set<string>();
  #isScanDue = true;

  constructor(folder: Folder, onChange: () => void) {
    this.#folder = folder;
    this.#onChange = onChange;
  }

  /** For a scan that begins now: which paths need no look. Undefined if no scan is needed. */
  takeNews(): ((path: string) => boolean) | undefined {
    if (!this.#isScanDue) return undefined;
    const [changed, trusted] = [this.#changed, this.#trusted];
    [this.#changed, this.#trusted, this.#isScanDue] = [
      new Set(),
      new Set(this.#watchers.keys()),
      false,
    ];
    // A directory may have been swapped for another, with all that is in it.
    const isSpoiled = (directory: string): boolean =>
      changed.has(directory) || (directory !== '' && isSpoiled(parentOf(directory)));
    return (path) => trusted.has(parentOf(path)) && !isSpoiled(path);
  }

  /** Makes the next scan check these paths, without asking for a scan. */
  doubt(paths: Iterable<string>): void {
    for (const path of paths) this.#changed.add(path);
  }

  doubtAll(): void {
    this.#note('');
  }

  /** Call after each pass. */
  followDirectories(): void {
    const { root, state } = this.#folder;
    const isDirectory = (path: string): boolean =>
      path === '' || state.entries.get(path)?.kind === 'directory';
    for (const directory of this.#watchers.keys())
      if (!isDirectory(directory)) this.#forget(directory);
    for (const directory of ['', ...state.entries.keys()]) {
      if (this.#watchers.has(directory) || !isDirectory(directory)) continue;
      const path = join(root, directory);
      try {
        const watcher = watch(path, (event, name) => {
          // The directory itself may have been replaced, and a watch is on the old one.
          if (event === 'rename' && name === basename(path)) this.forgetWithin(directory);
          if (!name?.startsWith(partialPrefix))
            this.#note(name ? childOf(directory, name) : directory);
        });
        this.#watchers.set(
          directory,
          watcher.on('error', () => this.forgetWithin(directory)),
        );
        // The directory may have changed between its listing and the start of this watch.
        this.#note(directory);
      } catch {
        // The system limits the number of watchers. The periodic scan finds the changes in this directory.
      }
    }
  }

  forgetWithin(top: string): void {
    for (const directory of this.#watchers.keys())
      if (isWithin(directory, top)) this.#forget(directory);
  }

  close(): void {
    clearInterval(this.#timer);
    this.forgetWithin('');
  }

  #forget(directory: string): void {
    this.#watchers.get(directory)?.close();
    this.#watchers.delete(directory);
    this.#trusted.delete(directory);
  }

  #note(path: string): void {
    this.#changed.add(path);
    this.#isScanDue = true;
    this.#onChange();
  }
}
