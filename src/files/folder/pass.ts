// What the two halves of a pass over a folder share.
import { join } from 'node:path';
import { messageOf, QuorateError, StorageError, systemCode } from '../../base/errors.ts';
import { throwIfAborted } from '../../base/waiting.ts';
import type { Engine } from '../engine.ts';
import type { FolderCounts, FolderOptions, FolderProgress, FolderResult } from '../types.ts';
import type { FolderState } from './state.ts';

export type Disk = Pick<
  typeof import('node:fs/promises'),
  | 'chmod'
  | 'link'
  | 'lstat'
  | 'mkdir'
  | 'open'
  | 'readdir'
  | 'readFile'
  | 'readlink'
  | 'realpath'
  | 'rename'
  | 'rmdir'
  | 'symlink'
  | 'unlink'
  | 'utimes'
>;

export interface Folder {
  readonly engine: Engine;
  readonly disk: Disk;
  readonly root: string;
  readonly state: FolderState;
}

const wordsFor: Record<string, string> = {
  EACCES: 'permission is denied',
  EPERM: 'that is not permitted',
  ENAMETOOLONG: 'the name is too long here',
  EROFS: 'the folder is read-only',
};

export class Pass {
  readonly folder: Folder;
  readonly result: FolderResult;
  isIgnored: (path: string, isDirectory: boolean) => boolean = () => false;
  /** Paths that have changed on disk, and that the space has not taken. Nothing may be written over them. */
  readonly unsent: Set<string> = new Set();
  /** The signatures of files that were read in this pass, and changed too recently for the signatures to be saved. */
  readonly seen: Map<string, string> = new Map();
  isAnotherDue = false;
  /** The folder is another directory than before, and may be an older copy of it. */
  isCopy = false;
  /** Whether a watch has been on the path since it was last looked at, and has told of no change. */
  isQuiet: (path: string) => boolean = () => false;
  readonly #options: FolderOptions;
  #progress: FolderProgress | undefined;

  constructor(folder: Folder, options: FolderOptions) {
    const none = (): FolderCounts => ({ added: 0, changed: 0, renamed: 0, deleted: 0 });
    this.folder = folder;
    this.#options = options;
    this.result = {
      folder: folder.root,
      sent: none(),
      received: none(),
      waiting: 0,
      tentative: 0,
      conflicts: [],
      skipped: [],
    };
  }

  get signal(): AbortSignal | undefined {
    return this.#options.signal;
  }

  /** Takes over what an earlier pass found in the folder. */
  carryOn(earlier: Pass): void {
    this.isIgnored = earlier.isIgnored;
    for (const path of earlier.unsent) this.unsent.add(path);
    for (const [path, signature] of earlier.seen) this.seen.set(path, signature);
    this.result.skipped.push(...earlier.result.skipped.filter(({ path }) => this.unsent.has(path)));
  }

  onDisk(path: string): string {
    return join(this.folder.root, path);
  }

  throwIfStopped(): void {
    for (const signal of [this.signal, this.folder.engine.closing])
      throwIfAborted(signal, 'syncing the folder');
  }

  skip(path: string, problem: string): void {
    this.result.skipped.push({ path, problem });
  }

  /** Reports one file's error and lets the pass go on. An error of the whole disk, or of the replica, ends the pass. */
  skipFor(path: string, verb: 'read' | 'written', error: unknown): void {
    const code = systemCode(error);
    if (error instanceof QuorateError || code === undefined) throw error;
    if (code === 'ENOSPC' || code === 'EDQUOT')
      throw new StorageError(
        `The disk of ${this.folder.root} is full. No file there is half written; make room, and sync again.`,
        { cause: error },
      );
    this.skip(path, `cannot be ${verb}: ${wordsFor[code] ?? messageOf(error).split(',')[0]}`);
  }

  begin(stage: FolderProgress['stage'], totalBytes: number): void {
    this.#progress = { stage, doneBytes: 0, totalBytes };
  }

  advance(bytes: number): void {
    this.throwIfStopped();
    if (this.#progress === undefined) return;
    this.#progress.doneBytes += bytes;
    this.#options.onProgress?.({ ...this.#progress });
  }
}
