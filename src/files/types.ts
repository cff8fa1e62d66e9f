// The shapes that an application passes in and gets back.
import type { Abortable } from '../database/types.ts';

export type { FileSettings, Scheme } from './metadata/rows.ts';

export interface FileStat {
  path: string;
  kind: 'file' | 'directory' | 'link';
  size: number;
  modifiedMs: number;
  executable: boolean;
  /** A link's target. */
  target?: string;
  /** Empty for a directory that exists only for what is in it. */
  version: string;
  /** A WebDAV client's custom properties, as XML by name. */
  properties?: Readonly<Record<string, string>>;
}

export interface FileStatus extends FileStat {
  /** `conflict` is a conflict copy, or a file that has one. */
  status: 'tentative' | 'committed' | 'conflict';
  /** Why it is tentative, in words. */
  waitingFor?: string;
  by?: string;
  /** Whether all of it is on this replica. */
  here: boolean;
  /** Members that have said that they keep all of it. Others may have it too. */
  holders: string[];
  lockedBy?: string;
  /** For a conflict copy: the path at which it lost the conflict. */
  conflictOf?: string;
  conflicts?: string[];
}

export interface FileVersion {
  version: string;
  /** Where it was then. */
  path: string;
  kind: 'file' | 'directory' | 'link' | 'deleted';
  size: number;
  atMs: number;
  by: string;
  /** `current` and `replaced` are final. */
  status: 'tentative' | 'current' | 'replaced';
  here: boolean;
  movedFrom?: string;
  conflictOf?: string;
}

export interface ReadOptions extends Abortable {
  version?: string;
  start?: number;
  /** The byte after the last. */
  end?: number;
}

export interface Attributes {
  executable?: boolean;
  modifiedMs?: number;
  properties?: Readonly<Record<string, string>>;
}

export interface FileWriteOptions extends Attributes, Abortable {
  /** Fails unless the path has this version; with null, unless it is free. */
  ifVersion?: string | null;
  /** The version that was edited. If the path has moved on since, one of the two becomes a conflict copy. Null for a file that was new. */
  basedOn?: string | null;
}

export interface FileLock {
  path: string;
  by: string;
  own: boolean;
  fence: number;
  ttlMs: number;
}

export interface CacheInfo {
  /** Null if this replica keeps every file. */
  limitBytes: number | null;
  usedBytes: number;
  pins: string[];
  /** Where finished packs of chunks go, if not to this replica's disk. */
  bucket: string | null;
}

export interface Collected {
  versions: number;
  freedBytes: number;
}

export interface FolderOptions extends Abortable {
  /** Accepts that a folder has been emptied, and deletes its files everywhere. */
  allowEmpty?: boolean;
  /** Forgets what was synced with this path, so that nothing counts as deleted there. */
  reset?: boolean;
  onProgress?: (progress: FolderProgress) => void;
}

export interface FolderProgress {
  stage: 'reading' | 'writing';
  doneBytes: number;
  totalBytes: number;
}

export interface FolderCounts {
  added: number;
  changed: number;
  renamed: number;
  deleted: number;
}

export interface FolderResult {
  folder: string;
  /** From the folder into the space, and the other way. */
  sent: FolderCounts;
  received: FolderCounts;
  /** Files that could not be written yet, as their chunks have not arrived. */
  waiting: number;
  tentative: number;
  conflicts: string[];
  /** What was left as it is, and why. */
  skipped: { path: string; problem: string }[];
}
