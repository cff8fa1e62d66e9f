// A job's files, into and out of the space's chunk store.
import { createHash } from 'node:crypto';
import { concatBytes } from '../../base/bytes.ts';
import type { Files } from '../../files/index.ts';
import type { Input } from './rows.ts';

/** A file, as it was when it was found. */
export interface JobFile {
  /** A relative path, with forward slashes. */
  readonly name: string;
  readonly size: number;
  readonly executable: boolean;
  read(start?: number, end?: number): AsyncIterable<Uint8Array>;
}

export interface JobFiles {
  readonly jobFiles: readonly JobFile[];
  /** The empty directories. The others are implied by the files. */
  readonly directories: readonly string[];
}

/** Counts and hashes what passes through it. */
export class Checksum {
  size = 0;
  readonly #hash = createHash('sha256');

  /** Passes the bytes through, and stops once they exceed `maxSize`. */
  async *over(bytes: AsyncIterable<Uint8Array>, maxSize: number): AsyncGenerator<Uint8Array, void> {
    for await (const some of bytes) {
      this.size += some.length;
      if (this.size > maxSize) return;
      this.#hash.update(some);
      yield some;
    }
  }

  get sha256(): string {
    return this.#hash.copy().digest('hex');
  }
}

interface StoreOptions {
  /** Where to store the files. Without it, they are only read and hashed. */
  readonly target: { files: Files; folder: string; signal: AbortSignal | undefined } | undefined;
  /** Called for a file that cannot be read. That file is left out, unless this throws. */
  onFlaw(jobFile: JobFile, error: unknown): void;
}

export async function storeFiles(
  jobFiles: readonly JobFile[],
  { target, onFlaw }: StoreOptions,
): Promise<Input[]> {
  const read = new Map<JobFile, Input>();
  async function* bytesIn(jobFile: JobFile): AsyncGenerator<Uint8Array, void> {
    const [{ name, executable }, checksum] = [jobFile, new Checksum()];
    try {
      yield* checksum.over(jobFile.read(), jobFile.size);
      read.set(jobFile, { name, size: checksum.size, sha256: checksum.sha256, executable });
    } catch (error) {
      onFlaw(jobFile, error);
    }
  }
  if (target === undefined) for (const jobFile of jobFiles) for await (const _ of bytesIn(jobFile));
  else {
    const byPath = new Map(
      jobFiles.map((jobFile) => [`${target.folder}/${jobFile.name}`, bytesIn(jobFile)]),
    );
    await target.files.writeAll(byPath, target.signal);
  }
  return jobFiles.flatMap((jobFile) => read.get(jobFile) ?? []);
}

export async function bytesOf(jobFile: JobFile, start: number, end: number): Promise<Uint8Array> {
  const parts: Uint8Array[] = [];
  for await (const part of jobFile.read(start, Math.min(end, jobFile.size))) parts.push(part);
  return new Uint8Array(concatBytes(parts));
}
