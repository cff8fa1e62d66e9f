import { close, closeSync, openSync, writeFile } from 'node:fs';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { counted } from '../../base/words.ts';
import { type Failure, failure, failureToLog, type Launch } from './launch.ts';

const writeAll = promisify(writeFile);
const closeFile = promisify(close);

const drainTickMs = 50;
const maxIdleTicks = 10;
const maxDrainTicks = 600;

/** A job's `stdout` and `stderr` files. One chunk of each is in memory, and the job waits for the disk. */
export class Logs {
  readonly #files: number[] = [];
  readonly #limitBytes: number;
  readonly #fail: (failure: Failure) => void;
  #sources: readonly Readable[] = [];
  #copied: Promise<unknown> = Promise.resolve();
  #receivedBytes = 0;
  #writesUnderWay = 0;

  /** Throws if the files cannot be made. */
  constructor({ logDirectory, limits }: Launch, fail: (failure: Failure) => void) {
    this.#limitBytes = limits.outputBytes;
    this.#fail = fail;
    try {
      for (const name of ['stdout', 'stderr'])
        this.#files.push(openSync(join(logDirectory, name), 'w'));
    } catch (error) {
      for (const file of this.#files) closeSync(file);
      throw error;
    }
  }

  /** `sources` are the job's output and its errors, in that order. */
  follow(sources: readonly Readable[]): void {
    this.#sources = sources;
    this.#copied = Promise.all(
      sources.map((source, i) => this.#copy(source, this.#files[i] as number)),
    );
  }

  /** Call it once the job's processes are gone. One that escaped may hold a pipe open, so the wait is bounded. */
  async close(): Promise<void> {
    let ticks = 0;
    let idleTicks = 0;
    const timer = setInterval(() => {
      if (this.#writesUnderWay === 0) idleTicks++;
      if (++ticks < maxDrainTicks && idleTicks < maxIdleTicks) return;
      for (const source of this.#sources) source.destroy();
    }, drainTickMs);
    await this.#copied;
    clearInterval(timer);
    // A network file system may report a full disk only now.
    const report = (error: unknown): void => this.#fail(failureToLog(error));
    await Promise.all(this.#files.splice(0).map((file) => closeFile(file).catch(report)));
  }

  async #copy(source: Readable, file: number): Promise<void> {
    try {
      for await (const chunk of source as AsyncIterable<Buffer>) {
        const roomBytes = Math.max(0, this.#limitBytes - this.#receivedBytes);
        this.#receivedBytes += chunk.length;
        if (chunk.length > roomBytes) {
          const limit = counted(this.#limitBytes, 'byte');
          this.#fail(failure('output', `The job printed more than its limit of ${limit}.`));
        }
        const written = await this.#write(file, chunk.subarray(0, roomBytes));
        if (!written || chunk.length > roomBytes) return;
      }
    } catch {
      // The pipe was cut by `close`.
    }
  }

  async #write(file: number, bytes: Buffer): Promise<boolean> {
    this.#writesUnderWay++;
    try {
      await writeAll(file, bytes);
      return true;
    } catch (error) {
      this.#fail(failureToLog(error));
      return false;
    } finally {
      this.#writesUnderWay--;
    }
  }
}
