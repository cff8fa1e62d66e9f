// What a folder held when it was last in step with the space. Without this, nothing there counts as deleted.
import type { BigIntStats } from 'node:fs';
import { sha256 } from '../../base/crypto.ts';
import { jsonRow, type LocalRows } from '../chunks/local-rows.ts';
import { type Entry, type Version, withoutBlanks } from '../metadata/version.ts';

export interface Synced
  extends Pick<Entry, 'kind' | 'content' | 'executable' | 'target' | 'modifiedMs'> {
  /** The id of the version that the file matched. */
  readonly id: string;
  /** The file's size, times and inode. Empty if those might not reveal a change, so that the file must be read. */
  readonly signature: string;
  /** That version has been seen to be final, so the space keeps it, whatever is written over it here. */
  readonly isFinal?: true;
  /** A directory that another file system was mounted on. */
  readonly isMount?: true;
}

export function signatureOf({ size, mtimeNs, ctimeNs, ino }: BigIntStats): string {
  return [size, mtimeNs, ino, ctimeNs].map((number) => number.toString(36)).join();
}

/** The part of a signature that survives a rename: all but the ctime. */
export const identityIn = (signature: string): string =>
  signature.slice(0, Math.max(0, signature.lastIndexOf(',')));

/** Empty for a file that was just modified, since a second write in the same clock tick would not change the signature. */
export function trustedSignatureOf(stats: BigIntStats, seenAtMs: number): string {
  const tickMs = stats.mtimeNs % 1_000_000_000n === 0n ? 2_000 : 20;
  return Math.abs(seenAtMs - Number(stats.mtimeMs)) < tickMs ? '' : signatureOf(stats);
}

export function syncedAs(
  { id, kind, content, executable, target, modifiedMs }: Version,
  signature: string,
): Synced {
  return withoutBlanks({ id, kind, content, executable, target, modifiedMs, signature });
}

export class FolderState {
  readonly entries: Map<string, Synced>;
  /** Tells the directory from another at the same path, such as the bare mount point of a drive. */
  root: string | undefined;
  readonly #rows: LocalRows;
  readonly #prefix: string;
  readonly #unsaved = new Set<string>();
  #savedRoot: string | undefined;

  private constructor(
    rows: LocalRows,
    prefix: string,
    entries: Map<string, Synced>,
    root: string | undefined,
  ) {
    this.#rows = rows;
    this.#prefix = prefix;
    this.entries = entries;
    this.root = root;
    this.#savedRoot = root;
  }

  static async load(rows: LocalRows, folder: string): Promise<FolderState> {
    const name = sha256(folder).slice(0, 16);
    return new FolderState(
      rows,
      `${name}/`,
      await rows.all('folder', `${name}/`),
      await rows.get('folder', name),
    );
  }

  set(path: string, synced: Synced | undefined): void {
    if (synced) this.entries.set(path, synced);
    else this.entries.delete(path);
    this.#unsaved.add(path);
  }

  async save(): Promise<void> {
    const [paths, root] = [[...this.#unsaved], this.root];
    await this.#rows.write([
      ...paths.map((path) => jsonRow('folder', this.#prefix + path, this.entries.get(path))),
      ...(root === this.#savedRoot ? [] : [jsonRow('folder', this.#prefix.slice(0, -1), root)]),
    ]);
    this.#savedRoot = root;
    for (const path of paths) this.#unsaved.delete(path);
  }
}
