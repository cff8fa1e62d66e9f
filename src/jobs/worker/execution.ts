// One claimed job on one worker, from making its directory to reporting how it ended.
import { mkdir } from 'node:fs/promises';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { encodeUtf8 } from '../../base/bytes.ts';
import { messageOf, UnreachableError } from '../../base/errors.ts';
import { abortable, onAbort, throwIfAborted } from '../../base/waiting.ts';
import { quoted } from '../../base/words.ts';
import type { Database } from '../../database/database.ts';
import { FileError, openFiles } from '../../files/index.ts';
import { jobLimits } from '../limits.ts';
import { type Ledger, notRunCode, type OpenJob, rankKey } from '../pool/ledger.ts';
import { unpack } from '../pool/luggage.ts';
import {
  indexOf,
  inputPath,
  keyOf,
  type RankRow,
  type Run,
  runFolder,
  type SignedSpec,
} from '../pool/rows.ts';
import type { Ending, Processes } from '../running/processes.ts';
import { fits } from '../scheduling/fit.ts';
import type { Profile } from '../scheduling/types.ts';
import { signedFor } from '../submitting.ts';
import type { WorkerEvent } from '../types.ts';
import { keep, type Places } from './belongings.ts';
import { clear } from './clearing.ts';

const lookEveryMs = 25;
const awaitInputsMs = 60_000;

export interface Shop {
  readonly db: Database;
  readonly profile: Profile;
  readonly ledger: Ledger;
  readonly processes: Pick<Processes, 'start'>;
  readonly workDirectory: string;
  readonly address: string;
  report(event: WorkerEvent): void;
}

/** An input has not come, which is no fault of the job's. */
class Unprovided extends Error {}

export class Execution {
  readonly job: OpenJob;
  readonly places: Places;
  /** Resolves when it has been reported or given up, and its directory is gone. */
  over: Promise<void> | undefined;
  readonly #shop: Shop;
  readonly #rank: number;
  readonly #home: string;
  readonly #stopping = new AbortController();
  #endpoints: string[] = [];
  #busy: Promise<unknown> = Promise.resolve();

  constructor(shop: Shop, job: OpenJob) {
    this.#shop = shop;
    this.job = job;
    this.#rank = job.state.seats.findIndex(({ id }) => id === shop.profile.id);
    this.#home = join(shop.workDirectory, `${job.id}-${job.state.attempts}`);
    this.places = { directory: join(this.#home, 'job'), logDirectory: this.#home };
  }

  prepare(): Promise<boolean> {
    const preparing = this.#prepare().catch((error: unknown) => {
      const { ledger } = this.#shop;
      const reason = `Its directory could not be prepared: ${messageOf(error)}`;
      if (!this.#stopping.signal.aborted)
        this.#wrapUp(() =>
          error instanceof Unprovided
            ? ledger.lose(this.job, error.message)
            : this.#report(this.#runOf({ code: notRunCode, reason }, this.#nowMs)),
        );
      return false;
    });
    this.#busy = preparing;
    return preparing;
  }

  async run(): Promise<void> {
    const { processes, db, report } = this.#shop;
    const { id, spec, state } = this.job;
    const { signal } = this.#stopping;
    if (signal.aborted) return;
    const startedAtMs = this.#nowMs;
    const limits = {
      timeMs: spec.timeLimitMs,
      memoryMb: spec.needs.memoryMb,
      diskMb: spec.needs.diskMb,
      outputBytes: jobLimits.maxLogBytes,
    };
    const running = processes.start({
      ...this.places,
      command: spec.command,
      env: this.#env,
      limits,
    });
    this.#busy = running.ended;
    report({ type: 'started', job: id, attempt: state.attempts });
    const ending: Ending = await running.ended.finally(onAbort(signal, () => running.stop()));
    const run = this.#runOf(ending, startedAtMs);
    report({ type: 'ended', job: id, attempt: state.attempts, code: run.code, reason: run.reason });
    if (signal.aborted) return;
    this.#wrapUp(async () => {
      const { problem, ...kept } = await keep(
        db,
        this.places,
        spec.outputs,
        runFolder(id, state.attempts, this.#rank),
        signal,
      );
      await this.#report({
        ...run,
        ...kept,
        ...(problem && run.code === 0 && { code: notRunCode, reason: problem }),
      });
    });
  }

  /** Resolves once none of its processes is left. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#busy;
    this.#wrapUp(async () => {});
  }

  get #nowMs(): number {
    return Math.floor(this.#shop.db.environment.nowMs());
  }

  get #env(): Record<string, string> {
    const { id, spec, state } = this.job;
    return {
      ...spec.env,
      QUORATE_JOB: id,
      QUORATE_ATTEMPT: String(state.attempts),
      QUORATE_CPUS: String(spec.needs.cpus),
      QUORATE_MEMORY_MB: String(spec.needs.memoryMb),
      QUORATE_WORKER: this.#shop.db.name,
      QUORATE_RANK: String(this.#rank),
      QUORATE_NODES: String(spec.nodes),
      ...(spec.array !== undefined && { QUORATE_ARRAY_INDEX: String(indexOf(id)) }),
      ...(spec.nodes > 1 && { QUORATE_PEERS: this.#endpoints.join(',') }),
    };
  }

  async #prepare(): Promise<boolean> {
    const { db, ledger, profile, address } = this.#shop;
    const { spec, state } = this.job;
    const signed = await db.committed.get<SignedSpec>(keyOf('spec', spec.id));
    const isGenuine =
      signed?.json === JSON.stringify(spec) &&
      signed.signature instanceof Uint8Array &&
      db.members.hasSigned(
        spec.needs.submitter,
        signedFor,
        encodeUtf8(signed.json),
        signed.signature,
      );
    if (!isGenuine)
      return this.#decline(() =>
        ledger.refuse(
          this.job,
          'It is not signed by its submitter, or that member has been removed.',
        ),
      );
    if (!fits(spec.needs, profile)) return this.#decline(() => ledger.giveBack(this.job));

    await mkdir(this.places.directory, { recursive: true, mode: 0o700 });
    for (const input of spec.inputs)
      if (!(await this.#fetch(input)))
        return this.#decline(() =>
          ledger.refuse(
            this.job,
            `Its input ${quoted(input.name)} has been changed since it was submitted.`,
          ),
        );
    if (spec.nodes > 1) {
      const endpoint = await freeEndpointOn(address);
      await this.#unlessStopped(
        ledger.noteRank(this.job, this.#rank, { attempt: state.attempts, endpoint }),
      );
      for (
        let rows = await this.#ranks();
        this.#endpoints.length < spec.nodes;
        rows = await this.#ranks()
      ) {
        this.#endpoints = rows.map((row) => row.endpoint);
        if (rows.length < spec.nodes) await this.#pause();
      }
    }
    return !this.#stopping.signal.aborted;
  }

  #decline(write: () => Promise<unknown>): false {
    this.#wrapUp(write);
    return false;
  }

  async #fetch(input: OpenJob['spec']['inputs'][number]): Promise<boolean> {
    const { db } = this.#shop;
    const files = await openFiles(db);
    for (
      const endMs = db.environment.steadyMs() + awaitInputsMs;
      ;
      await this.#pause(10 * lookEveryMs)
    ) {
      try {
        return await unpack(
          files,
          inputPath(this.job.id, input.name),
          input,
          this.places.directory,
          this.#stopping.signal,
        );
      } catch (error) {
        if (!(error instanceof FileError || error instanceof UnreachableError)) throw error;
        if (db.environment.steadyMs() > endMs)
          throw new Unprovided(`no member in reach had its input ${quoted(input.name)}`);
      }
    }
  }

  /** Those of this attempt, in order. */
  async #ranks(): Promise<RankRow[]> {
    const { id, spec, state } = this.job;
    const rows = await Promise.all(
      Array.from({ length: spec.nodes }, (_, rank) =>
        this.#shop.db.committed.get<RankRow>(rankKey(id, rank)),
      ),
    );
    return rows.flatMap((row) => (row?.attempt === state.attempts ? row : []));
  }

  #runOf({ code, reason }: { code: number; reason?: string }, startedAtMs: number): Run {
    const empty = new Uint8Array(0);
    return {
      worker: this.#shop.profile.id,
      rank: this.#rank,
      code,
      reason,
      startedAtMs,
      endedAtMs: this.#nowMs,
      stdout: empty,
      stderr: empty,
      outputs: [],
    };
  }

  /** The rank that commits last sees all the others' rows, so one of them always ends the job. */
  async #report(run: Run): Promise<void> {
    const { ledger } = this.#shop;
    const { spec, state } = this.job;
    if (spec.nodes === 1) return void (await ledger.finish(this.job, [run]));
    const endpoint = this.#endpoints[this.#rank] ?? '';
    // A failed rank's row would let the others take it to be ready.
    if (
      run.code === 0 &&
      !(await ledger.noteRank(this.job, this.#rank, { attempt: state.attempts, endpoint, run }))
    )
      return;
    const runs = (await this.#ranks()).flatMap((row) => row.run ?? []);
    if (run.code !== 0)
      await ledger.finish(
        this.job,
        [...runs, run].sort((a, b) => a.rank - b.rank),
      );
    else if (runs.length === spec.nodes) await ledger.finish(this.job, runs);
  }

  /** Once only. A report that cannot be written, as on a full disk, is tried until it is stopped. */
  #wrapUp(write: () => Promise<unknown>): void {
    const { report } = this.#shop;
    const insist = async (): Promise<void> => {
      for (;;) {
        try {
          return void (await write());
        } catch (error) {
          throwIfAborted(this.#stopping.signal, 'reporting');
          report({
            type: 'problem',
            message: `The end of job ${this.job.id} could not be recorded: ${messageOf(error)}`,
          });
          await this.#pause(1_000);
        }
      }
    };
    this.over ??= insist()
      .catch(() => {})
      .then(() => clear(this.#home))
      .catch((error: unknown) =>
        report({
          type: 'problem',
          message: `${this.#home} could not be removed: ${messageOf(error)}`,
        }),
      );
  }

  #pause(delayMs: number = lookEveryMs): Promise<void> {
    return this.#unlessStopped(
      new Promise<void>((resume) => this.#shop.db.environment.after(delayMs, resume)),
    );
  }

  #unlessStopped<T>(work: Promise<T>): Promise<T> {
    return abortable(work, this.#stopping.signal, 'preparing a job');
  }
}

/** Nothing keeps the port free until the job takes it, but the system hands ports out in turn. */
function freeEndpointOn(host: string): Promise<string> {
  return new Promise((resolve, reject) => {
    const server = createServer().once('error', reject);
    server.listen(0, host, () => {
      const { port } = server.address() as AddressInfo;
      server.close(() => resolve(`${host.includes(':') ? `[${host}]` : host}:${port}`));
    });
  });
}
