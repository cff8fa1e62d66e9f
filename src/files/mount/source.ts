import type { Files } from '../files.ts';
import type { FileStat, FileWriteOptions, ReadOptions } from '../types.ts';

/** What a mount needs of the files. They may be in another process. */
export interface MountSource
  extends Pick<
    Files,
    'stat' | 'list' | 'makeDirectory' | 'makeLink' | 'update' | 'remove' | 'move'
  > {
  /** `source` is a file on this machine. */
  store(path: string, source: string, options?: FileWriteOptions): Promise<FileStat>;
  readPart(path: string, options: ReadOptions): Promise<Uint8Array>;
}

export interface MountOptions {
  beforeOpen?: (() => Promise<void>) | undefined;
  afterClose?: ((path: string) => Promise<void>) | undefined;
  /** A program is told only a number, so the reason goes here. */
  onError(message: string): void;
}
