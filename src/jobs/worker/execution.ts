// One claimed job on one worker, from making its directory to reporting how it ended.
import { encodeUtf8 } from '../../base/bytes.ts';
import { LimitError, messageOf } from '../../base/errors.ts';
import { abortable, onAbort, throwIfAborted } from '../../base/waiting.ts';
import { quoted } from '../../base/words.ts';
import type { Database } from '../../database/database.ts';
import { openFiles } from '../../files/index.ts';
import { jobLimits } from '../limits.ts';
import {
  indexOf,
  keyOf,
  type RankRow,
  type Run,
  runFolder,
  type SignedSpec,
} from '../pool/rows.ts';
import { JobTransitions, notRunCode, type OpenJob, rankKey } from '../pool/transitions.ts';
import type { Ending } from '../running/processes.ts';
import { fits } from '../scheduling/fit.ts';
import type { Profile } from '../scheduling/types.ts';
import { signedFor } from '../submitting.ts';
import type { WorkerEvent } from '../types.ts';
import { storeArtifacts, tailsOf } from './artifacts.ts';
import { fetchInput, InputUnavailableError } from './inputs.ts';
import type { JobRuntime, RunDirectory } from './runtime.ts';

const lookEveryMs = 25;
const remarkAfterMs = 2_000;

export interface WorkerContext {
  readonly db: Database;
  readonly profile: Profile;
  readonly transitions: JobTransitions;
  readonly runtime: JobRuntime;
  report(event: WorkerEvent): void;
}

export class Execution {
  readonly job: OpenJob;
  readonly runDirectory: RunDirectory;
  /** What the run has been waiting for, if it is stuck on something other than its program. */
  holdup: string | undefined;
  /** Resolves when it has been reported or given up, and its directory is gone. */
  over: Promise<void> | undefined;
  readonly #context: WorkerContext;
  readonly #rank: number;
  readonly #stopping = new AbortController();
  #endpoints: string[] = [];
  #hasStarted = false;
  #busy: Promise<unknown> = Promise.resolve();

  constructor(context: WorkerContext, job: OpenJob) {
    this.#context = context;
    this.job = job;
    this.#rank = job.state.seats.findIndex(({ id }) => id === context.profile.id);
    this.runDirectory = context.runtime.runDirectoryFor(
      `${job.id}-${job.spec.nonce}-${job.state.attempts}`,
    );
  }

  prepare(): Promise<boolean> {
    const preparing = this.#prepare().catch((error: unknown) => {
      const { transitions } = this.#context;
      const reason = `Its directory could not be prepared: ${messageOf(error)}`;
      if (!this.#stopping.signal.aborted)
        this.#wrapUp(() =>
          error instanceof InputUnavailableError
            ? transitions.lose(this.job, error.message)
            : this.#report(this.#runOf({ code: notRunCode, reason }, this.#nowMs)),
        );
      return false;
    });
    this.#busy = preparing;
    return preparing;
  }

  async run(): Promise<void> {
    const { report } = this.#context;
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
    const running = this.runDirectory.start({ command: spec.command, env: this.#env, limits });
    this.#hasStarted = true;
    this.#busy = running.ended;
    report({ type: 'started', job: id, attempt: state.attempts });
    const ending: Ending = await running.ended.finally(onAbort(signal, () => running.stop()));
    const run = this.#runOf(ending, startedAtMs);
    report({ type: 'ended', job: id, attempt: state.attempts, code: run.code, reason: run.reason });
    if (!signal.aborted) this.#wrapUp(async () => this.#report(await this.#withArtifacts(run)));
  }

  /** Resolves once none of its processes is left. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#busy;
    this.#wrapUp(async () => {});
  }

  get #nowMs(): number {
    return Math.floor(this.#context.db.environment.nowMs());
  }

  get #env(): Record<string, string> {
    const { id, spec, state } = this.job;
    return {
      ...spec.env,
      QUORATE_JOB: id,
      QUORATE_ATTEMPT: String(state.attempts),
      QUORATE_CPUS: String(spec.needs.cpus),
      QUORATE_MEMORY_MB: String(spec.needs.memoryMb),
      QUORATE_WORKER: this.#context.db.name,
      QUORATE_RANK: String(this.#rank),
      QUORATE_NODES: String(spec.nodes),
      ...(spec.array !== undefined && { QUORATE_ARRAY_INDEX: String(indexOf(id)) }),
      ...(spec.nodes > 1 && { QUORATE_PEERS: this.#endpoints.join(',') }),
    };
  }

  async #prepare(): Promise<boolean> {
    const { db, transitions, profile } = this.#context;
    const { spec } = this.job;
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
        transitions.refuse(
          this.job,
          'It is not signed by its submitter, or that member has been removed.',
        ),
      );
    if (!fits(spec.needs, profile)) return this.#decline(() => transitions.giveBack(this.job));

    await this.runDirectory.make(spec.directories);
    for (const input of spec.inputs)
      if (
        !(await this.#waitingFor(
          `its input ${quoted(input.name)} to come`,
          fetchInput(db, spec, input, this.runDirectory, this.#stopping.signal),
        ))
      )
        return this.#decline(() =>
          transitions.refuse(
            this.job,
            `Its input ${quoted(input.name)} has been changed since it was submitted.`,
          ),
        );
    if (spec.nodes > 1) await this.#meetRanks();
    return !this.#stopping.signal.aborted;
  }

  async #meetRanks(): Promise<void> {
    const { spec, state } = this.job;
    const row = { attempt: state.attempts, endpoint: await this.runDirectory.freeEndpoint() };
    await this.#unlessStopped(this.#context.transitions.noteRank(this.job, this.#rank, row));
    for (;;) {
      this.#endpoints = (await this.#ranks()).map(({ endpoint }) => endpoint);
      if (this.#endpoints.length === spec.nodes) return;
      await this.#pause();
    }
  }

  #decline(write: () => Promise<unknown>): false {
    this.#wrapUp(write);
    return false;
  }

  #waitingFor<T>(what: string, work: Promise<T>): Promise<T> {
    const cancel = this.#context.db.environment.after(remarkAfterMs, () => {
      this.holdup = `It waits for ${what}.`;
    });
    return work.finally(() => {
      cancel();
      this.holdup = undefined;
    });
  }

  /** Stores the run's logs and outputs, and resolves once they would survive the loss of this worker. */
  async #withArtifacts(run: Run): Promise<Run> {
    if (run.code !== 0 && JobTransitions.mayRetry(this.job)) return run;
    const { db } = this.#context;
    const { spec, state } = this.job;
    const { signal } = this.#stopping;
    const folder = runFolder(this.job, state.attempts, this.#rank);
    const { problem, hasFiles, ...artifacts } = await this.#waitingFor(
      'its log and outputs to be stored',
      storeArtifacts(db, this.runDirectory, spec.outputs, folder, signal),
    );
    // An artifact that was lost because the run was stopped must not be reported as the job's failure.
    throwIfAborted(signal, 'keeping its files');
    if (hasFiles)
      await this.#waitingFor(
        'a second member to hold the files that it has left',
        (await openFiles(db)).whenCommitted(folder, { signal }),
      );
    return {
      ...run,
      ...artifacts,
      ...(problem && run.code === 0 && { code: notRunCode, reason: problem }),
    };
  }

  /** The committed rows of this attempt's ranks, in order. */
  async #ranks(): Promise<RankRow[]> {
    const { id, spec, state } = this.job;
    const rows = await Promise.all(
      Array.from({ length: spec.nodes }, (_, rank) =>
        this.#context.db.committed.get<RankRow>(rankKey(id, rank)),
      ),
    );
    return rows.flatMap((row) =>
      // Mutant ranks-of-earlier-attempt: test row
      row?.attempt === state.attempts ? row : [],
    );
  }

  #runOf({ code, reason }: { code: number; reason?: string }, startedAtMs: number): Run {
    const empty = new Uint8Array(0);
    return {
      worker: this.#context.profile.id,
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

  async #report(run: Run): Promise<void> {
    await this.#record(run).catch((error: unknown) => {
      if (!(error instanceof LimitError)) throw error;
      return this.#context.transitions.refuse(
        this.job,
        `Its result could not be kept: ${error.message}`,
      );
    });
  }

  /** The rank that commits last sees all the others' rows, so one of them always ends the job. */
  async #record(run: Run): Promise<void> {
    const { transitions } = this.#context;
    const { spec, state } = this.job;
    if (spec.nodes === 1) return void (await transitions.finish(this.job, [run]));
    const endpoint = this.#endpoints[this.#rank] ?? '';
    // A failed rank's row would let the others take it to be ready.
    if (
      run.code === 0 &&
      !(await transitions.noteRank(this.job, this.#rank, {
        attempt: state.attempts,
        endpoint,
        run,
      }))
    )
      return;
    const runs = (await this.#ranks()).flatMap((row) => row.run ?? []);
    if (run.code !== 0)
      await transitions.finish(
        this.job,
        [...runs, run].sort((a, b) => a.rank - b.rank),
      );
    else if (runs.length === spec.nodes) await transitions.finish(this.job, runs);
  }

  /** Reports the end and cleans up, once. A report that cannot be written, as on a full disk, is retried until `stop`. */
  #wrapUp(write: () => Promise<unknown>): void {
    const { report } = this.#context;
    const retry = async (): Promise<void> => {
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
    const complain =
      (what: string) =>
      (error: unknown): void =>
        report({ type: 'problem', message: `${what}: ${messageOf(error)}` });
    this.over ??= retry()
      .catch(() => {})
      .then(() => this.#leaveTails())
      .catch(complain(`The log of job ${this.job.id} could not be kept`))
      .then(() => this.runDirectory.clear())
      .catch(complain(`The directory of job ${this.job.id} could not be removed`));
  }

  async #leaveTails(): Promise<void> {
    const tails = this.#hasStarted && (await tailsOf(this.runDirectory));
    if (tails) await this.#context.transitions.noteTails(this.job, this.#rank, tails);
  }

  #pause(delayMs: number = lookEveryMs): Promise<void> {
    return this.#unlessStopped(
      new Promise<void>((resume) => this.#context.db.environment.after(delayMs, resume)),
    );
  }

  #unlessStopped<T>(work: Promise<T>): Promise<T> {
    return abortable(work, this.#stopping.signal, 'preparing a job');
  }
}
