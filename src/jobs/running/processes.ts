import { randomUUID } from 'node:crypto';
import { Guardian } from './guardian.ts';
import { type Ending, failure, type Launch } from './launch.ts';
import { Pipes } from './pipes.ts';
import { type ProcessTable, systemTable } from './process-table.ts';
import { Run, type Shared } from './run.ts';

export type { Ending, Launch } from './launch.ts';

export interface Started {
  /** Never rejects. Resolves once the whole tree is gone and the logs are closed. */
  ended: Promise<Ending>;
  stop(): void;
}

export interface ProcessesOptions {
  /** Between SIGTERM and SIGKILL. */
  graceMs?: number;
  /** Between checks of memory and disk. */
  pollMs?: number;
  table?: ProcessTable;
}

/** Runs a worker's jobs within their limits. It contains mistakes, not malice: this is no sandbox. */
export class Processes {
  readonly #markerPrefix = `${randomUUID()}/`;
  readonly #runs = new Set<Run>();
  readonly #shared: Shared;
  readonly #pollMs: number;
  #launches = 0;
  #poller: NodeJS.Timeout | undefined;
  #listing = false;
  #closed: Promise<void> | undefined;

  constructor({ graceMs = 2_000, pollMs = 500, table = systemTable() }: ProcessesOptions = {}) {
    const guardian = new Guardian(this.#markerPrefix);
    this.#shared = { guardian, pipes: new Pipes(), table, graceMs };
    this.#pollMs = pollMs;
  }

  /** Never throws: a job that cannot start ends with the reason. */
  start(launch: Launch): Started {
    if (this.#closed) {
      const refusal = failure('stopped', 'The worker stopped before the job could start.');
      return { ended: Promise.resolve(refusal), stop: () => {} };
    }
    const run = new Run(launch, `${this.#markerPrefix}${++this.#launches}`, this.#shared);
    this.#runs.add(run);
    this.#poller ??= setInterval(() => void this.#poll(), this.#pollMs).unref();
    return { ended: run.ended.finally(() => this.#forget(run)), stop: () => run.stop() };
  }

  /** Stops every job, and waits until they have ended. */
  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  async #close(): Promise<void> {
    for (const run of this.#runs) run.stop();
    await Promise.all([...this.#runs].map(({ ended }) => ended));
    this.#shared.pipes.close();
    await this.#shared.guardian.close();
  }

  #forget(run: Run): void {
    this.#runs.delete(run);
    if (this.#runs.size > 0) return;
    clearInterval(this.#poller);
    this.#poller = undefined;
  }

  async #poll(): Promise<void> {
    const { guardian, table } = this.#shared;
    guardian.ensure();
    // A job that starts during the listing is not in it, and must not be judged by it.
    const runs = [...this.#runs];
    for (const run of runs) void run.checkDiskIfDue();
    if (this.#listing || table === undefined) return;
    this.#listing = true;
    try {
      const rows = await table.list();
      for (const run of runs) run.checkMemory(rows);
    } catch {
      // Short of descriptors or processes. The next poll tries again.
    } finally {
      this.#listing = false;
    }
  }
}
