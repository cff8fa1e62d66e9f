import { spawnSync } from 'node:child_process';
import { closeSync, constants, mkdtempSync, openSync, rmSync } from 'node:fs';
import { devNull, tmpdir } from 'node:os';
import { join } from 'node:path';

/** Two file descriptors, which the taker closes. */
export interface Pipe {
  reading: number;
  writing: number;
}

const pipesPerBatch = 32;
const retryMs = 10_000;
const descriptorsPerSpawn = 8;

/** Throws EMFILE ahead of a spawn, as one that runs out part-way leaks the sockets that it made. */
export function requireSpareDescriptors(): void {
  const held: number[] = [];
  try {
    while (held.length < descriptorsPerSpawn) held.push(openSync(devNull, 'r'));
  } finally {
    for (const descriptor of held) closeSync(descriptor);
  }
}

/**
 * Real pipes. Node gives a child sockets instead, which Linux will not open by name, so that
 * `echo failed > /dev/stderr` would itself fail. Only `mkfifo` makes them, hence the batches.
 */
export class Pipes {
  readonly #spare: Pipe[] = [];
  #retryAtMs = 0;

  /** Undefined where Node's sockets work as well, or if no pipe can be made. */
  take(): Pipe | undefined {
    if (process.platform !== 'linux') return undefined;
    if (this.#spare.length === 0 && performance.now() >= this.#retryAtMs) {
      try {
        this.#makeBatch();
      } catch {
        // Descriptors may be what is short, and jobs need them more.
        this.close();
        this.#retryAtMs = performance.now() + retryMs;
      }
    }
    return this.#spare.pop();
  }

  close(): void {
    for (const { reading, writing } of this.#spare.splice(0)) {
      closeSync(reading);
      closeSync(writing);
    }
  }

  #makeBatch(): void {
    const directory = mkdtempSync(join(tmpdir(), 'quorate-pipes-'));
    try {
      const paths = Array.from({ length: pipesPerBatch }, (_, i) => join(directory, String(i)));
      requireSpareDescriptors();
      spawnSync('mkfifo', paths, { stdio: 'ignore', timeout: 2_000 });
      for (const path of paths) {
        const reading = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
        try {
          this.#spare.push({ reading, writing: openSync(path, constants.O_WRONLY) });
        } catch (error) {
          closeSync(reading);
          throw error;
        }
      }
    } finally {
      rmSync(directory, { recursive: true, force: true });
    }
  }
}
