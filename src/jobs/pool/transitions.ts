// The writes that change a job. Each is a compare-and-swap on the job's state, so only one claim wins, and one result.
import type { Database } from '../../database/database.ts';
import type { ConditionJson, MutationJson } from '../../machine/transaction-json.ts';
import { jobLimits } from '../limits.ts';
import {
  type Assignee,
  asResult,
  keyOf,
  type OpenState,
  type RankRow,
  type Result,
  type Run,
  type Spec,
  type Tails,
  tailsKey,
} from './rows.ts';

export interface OpenJob {
  readonly id: string;
  readonly spec: Spec;
  readonly state: OpenState;
}

export const cancelledCode = 130;
/** The exit code of a job that could not run to its own end. */
export const notRunCode = 125;

export const rankKey = (id: string, rank: number): Uint8Array => keyOf('rank', `${id}/${rank}`);

export function ending(id: string, { nodes }: Spec, result: Result): MutationJson[] {
  const ranks = Array.from({ length: nodes > 1 ? nodes : 0 }, (_, rank) => ({
    delete: rankKey(id, rank),
  }));
  return [{ delete: keyOf('open', id) }, { put: keyOf('result', id), value: result }, ...ranks];
}

/** Each method resolves once its write is final, with whether the write applied. */
export class JobTransitions {
  readonly #db: Database;
  readonly #signal: AbortSignal;

  constructor(db: Database, signal: AbortSignal) {
    this.#db = db;
    this.#signal = signal;
  }

  assign(job: OpenJob, seat: Assignee): Promise<boolean> {
    return this.#change(job, { phase: 'queued', seats: [seat] }, [seat]);
  }

  /** Applies only while every one of those workers still has its lease. */
  claim(job: OpenJob, seats: readonly Assignee[]): Promise<boolean> {
    return this.#change(job, { phase: 'claimed', seats, attempts: job.state.attempts + 1 }, seats);
  }

  giveBack(job: OpenJob): Promise<boolean> {
    return this.#change(job, { phase: 'unplaced', seats: [] });
  }

  /** Records that a run was lost with its worker. That does not use up one of the job's retries. */
  lose(job: OpenJob, why: string): Promise<boolean> {
    const { phase, losses, attempts } = job.state;
    if (phase !== 'claimed') return this.giveBack(job);
    if (losses + 1 < jobLimits.maxLosses)
      return this.#change(job, { phase: 'unplaced', seats: [], losses: losses + 1 });
    const reason = `${jobLimits.maxLosses} of its runs were lost. The last time, ${why}.`;
    return this.#end(job, { status: 'failed', code: notRunCode, reason, attempts, runs: [] });
  }

  /** Fails the job for a reason that no retry could cure. */
  refuse(job: OpenJob, reason: string): Promise<boolean> {
    return this.#end(job, {
      status: 'failed',
      code: notRunCode,
      reason,
      attempts: job.state.attempts,
      runs: [],
    });
  }

  /** Whether the job would run again if this run failed. */
  static mayRetry({ spec, state }: OpenJob): boolean {
    return state.failures < spec.retries;
  }

  /** Records the end of an attempt. `runs` has every rank's run, or at least one that failed. */
  finish(job: OpenJob, runs: readonly Run[]): Promise<boolean> {
    const { attempts, failures } = job.state;
    const failed = runs.find(({ code }) => code !== 0);
    if (failed === undefined)
      return this.#end(job, { status: 'succeeded', code: 0, attempts, runs });
    if (JobTransitions.mayRetry(job))
      return this.#change(job, { phase: 'unplaced', seats: [], failures: failures + 1 });
    const why = failed.reason ?? `It exited with code ${failed.code}.`;
    const reason = job.spec.nodes > 1 ? `Rank ${failed.rank}: ${why}` : why;
    return this.#end(job, { status: 'failed', code: failed.code, reason, attempts, runs });
  }

  noteRank(job: OpenJob, rank: number, row: RankRow): Promise<boolean> {
    return this.#commit(job, [{ put: rankKey(job.id, rank), value: row }]);
  }

  /** Stores the end of a run's log. It does not wait for the commit, since a worker without a quorum has logs to leave too. */
  async noteTails(job: OpenJob, rank: number, tails: Tails): Promise<void> {
    const { id, spec, state } = job;
    const result = asResult(await this.#db.committed.get(keyOf('result', id)));
    if (result?.attempts === state.attempts && result.runs.some((run) => run.rank === rank)) return;
    await this.#db.submit({
      if: [{ key: keyOf('spec', spec.id), absent: false }],
      then: [{ put: tailsKey(job, state.attempts, rank), value: tails }],
      else: { then: [] },
    });
  }

  #change(
    job: OpenJob,
    fields: Partial<OpenState>,
    living: readonly Assignee[] = [],
  ): Promise<boolean> {
    const value = { ...job.state, ...fields, version: job.state.version + 1 };
    return this.#commit(
      job,
      [{ put: keyOf('open', job.id), value }],
      living.map(({ fence }) => ({ fence })),
    );
  }

  #end(job: OpenJob, result: Result): Promise<boolean> {
    return this.#commit(job, ending(job.id, job.spec, result));
  }

  /** A write that loses the race takes the empty `else`, so it does not appear among the member's rejections. */
  async #commit(
    { id, state }: OpenJob,
    then: MutationJson[],
    fences: ConditionJson[] = [],
  ): Promise<boolean> {
    const signal = this.#signal;
    // Mutant writes-for-lost-claim: value $.slice(1)
    const conditions = [{ key: keyOf('open', id), equals: state }, ...fences];
    const receipt = await this.#db.submit({ if: conditions, then, else: { then: [] } }, { signal });
    const outcome = await receipt.wait({ signal });
    return outcome.status === 'committed' && outcome.alternative === undefined;
  }
}
