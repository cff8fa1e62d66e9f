import { createHash } from 'node:crypto';
import type { Stats } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { InvalidInputError, messageOf } from '../base/errors.ts';
import { abortable, throwIfAborted } from '../base/waiting.ts';
import { excerpt } from '../base/words.ts';
import { appendToTempFile, openTempFile, readAt } from './temp-file.ts';
import type { OnProgress } from './types.ts';

/** A path, or a stream such as standard input. */
export type Source = string | AsyncIterable<Uint8Array>;

export const blockBytes: number = 128 * 1024;

/** A file that can be read several times, and gives the same bytes each time or fails. */
export class InputFile {
  /** What messages call it. */
  readonly name: string;
  readonly size: number;
  readonly #handle: FileHandle;
  readonly #modifiedMs: number;
  readonly #signal: AbortSignal | undefined;
  /** By block, so that a change is noticed before any changed row is handed on. */
  readonly #digests: string[] = [];

  private constructor(name: string, handle: FileHandle, stats: Stats, signal?: AbortSignal) {
    this.name = name;
    this.size = stats.size;
    this.#handle = handle;
    this.#modifiedMs = stats.mtimeMs;
    this.#signal = signal;
  }

  static async open(source: Source, signal?: AbortSignal): Promise<InputFile> {
    if (typeof source !== 'string') return InputFile.#spool('standard input', source, signal);
    const name = excerpt(source, 300);
    const handle = await open(source, 'r').catch((error: unknown) => {
      throw unreadable(name, error);
    });
    const stats = await handle.stat();
    if (stats.isFile()) return new InputFile(name, handle, stats, signal);
    // A pipe can be read only once. The stream closes the handle.
    const stream = handle.createReadStream();
    return InputFile.#spool(name, stream, signal).finally(() => stream.destroy());
  }

  static async #spool(
    name: string,
    stream: AsyncIterable<Uint8Array>,
    signal?: AbortSignal,
  ): Promise<InputFile> {
    const handle = await openTempFile();
    try {
      const chunks = stream[Symbol.asyncIterator]();
      for (;;) {
        const reading = chunks.next().catch((error: unknown) => {
          throw unreadable(name, error);
        });
        const chunk = await abortable(reading, signal, `reading ${name}`);
        if (chunk.done) return new InputFile(name, handle, await handle.stat(), signal);
        await appendToTempFile(handle, chunk.value);
      }
    } catch (error) {
      await handle.close();
      throw error;
    }
  }

  async *blocks(onProgress?: OnProgress): AsyncGenerator<Buffer> {
    await this.#checkUnchanged();
    for (let position = 0; position < this.size; position += blockBytes) {
      const block = await this.blockAt(position);
      yield block;
      onProgress?.(position + block.length, this.size);
    }
    await this.#checkUnchanged();
  }

  /** `position` is a multiple of `blockBytes`. */
  async blockAt(position: number): Promise<Buffer> {
    throwIfAborted(this.#signal, `reading ${this.name}`);
    const length = Math.min(blockBytes, this.size - position);
    const block = await readAt(this.#handle, position, length).catch((error: unknown) => {
      throw unreadable(this.name, error);
    });
    const index = position / blockBytes;
    const digest = createHash('sha256').update(block).digest('base64');
    this.#digests[index] ??= digest;
    if (block.length < length || this.#digests[index] !== digest) throw this.#changed();
    return block;
  }

  close(): Promise<void> {
    return this.#handle.close();
  }

  async #checkUnchanged(): Promise<void> {
    const { size, mtimeMs } = await this.#handle.stat();
    if (size !== this.size || mtimeMs !== this.#modifiedMs) throw this.#changed();
  }

  #changed(): InvalidInputError {
    return new InvalidInputError(
      `${this.name} changed while it was being read. Wait until it is complete, then import it again.`,
    );
  }
}

const readFailures = new Map([
  ['ENOENT', 'there is no such file. Check the path'],
  ['ENOTDIR', 'there is no such file. Check the path'],
  ['EISDIR', 'it is a folder. Name a file in it'],
  ['EACCES', 'permission is denied. Make it readable for this user'],
  ['EBUSY', 'another program has locked it. Close it there'],
]);

function unreadable(name: string, error: unknown): InvalidInputError {
  const reason = readFailures.get((error as NodeJS.ErrnoException).code ?? '');
  return new InvalidInputError(`Cannot read ${name}: ${reason ?? excerpt(messageOf(error))}.`, {
    cause: error,
  });
}
