import { toHex } from '../base/bytes.ts';
import { ClosedError, InvalidInputError, WatchOverflowError } from '../base/errors.ts';
import { throwIfAborted } from '../base/waiting.ts';
import { quoted } from '../base/words.ts';
import type { Database } from '../database/database.ts';
import { parseLimit, parseOptions, parseText } from '../database/options.ts';
import type { Abortable } from '../database/types.ts';
import { fileService } from '../files/attach.ts';
import { openFiles } from '../files/index.ts';
import { parseFlag, parseInteger, parseOneOf } from '../machine/fields.ts';
import type { ConditionJson } from '../machine/transaction-json.ts';
import type { JobService } from './attach.ts';
import { NoJobError } from './errors.ts';
import { explain } from './explaining.ts';
import { findWorkers, listWorkers } from './finding.ts';
import { describeJobs, type JobRecord, jobRecordsAt, statusOf } from './listing.ts';
import { readLogs } from './logs.ts';
import { parseJobId } from './parsing.ts';
import { rowsOf } from './pool/reading.ts';
import { folderOf, keyOf, runFolder, specIdOf } from './pool/rows.ts';
import { cancelledCode, ending } from './pool/transitions.ts';
import { submitJob } from './submitting.ts';
import type {
  FoundWorkers,
  JobInfo,
  JobListOptions,
  JobOptions,
  LogOptions,
  LogPiece,
  WorkerInfo,
  WorkerOptions,
  WorkerQuery,
} from './types.ts';
import { Worker } from './worker/worker.ts';

const statuses = ['waiting', 'queued', 'running', 'succeeded', 'failed', 'cancelled'] as const;
const maxDeletesAtOnce = 10_000;

/** A space's job pool, from one member. An id names one job, or all of an array. */
export class Jobs {
  readonly #db: Database;
  readonly #service: JobService;

  /** @internal */
  constructor(db: Database, service: JobService) {
    this.#db = db;
    this.#service = service;
  }

  /**
   * Resolves when the job is on this member's disk, so it works offline. No shell sees the command.
   *
   * @example
   * const { id } = await jobs.submit(['blastn', '-query', 'reads.fa'], { cpus: 4, inputs: ['./reads.fa'] });
   * const [{ code }] = await jobs.wait(id);
   */
  async submit(command: readonly string[], options?: JobOptions): Promise<{ id: string }> {
    const given = parseOptions(options, 'submit', [
      'name',
      'id',
      'env',
      'cpus',
      'memoryMb',
      'diskMb',
      'platform',
      'labels',
      'timeLimitMs',
      'retries',
      'array',
      'inputs',
      'outputs',
      'nodes',
      'maxLatencyMs',
      'signal',
    ]);
    return { id: await submitJob(this.#db, command, given) };
  }

  /** Oldest first. */
  async list(options?: JobListOptions): Promise<JobInfo[]> {
    const given = parseOptions(options, 'list', ['id', 'status', 'limit', 'signal']);
    const status =
      given.status === undefined ? undefined : parseOneOf(given.status, 'status', statuses);
    const limit = parseLimit(given.limit);
    const all = await jobRecordsAt(
      this.#db,
      'local',
      given.id === undefined ? undefined : parseJobId(given.id),
    );
    const wanted = all.filter((one) => status === undefined || statusOf(one) === status);
    const jobs = await describeJobs(this.#db, wanted.slice(Math.max(0, wanted.length - limit)));
    await explain(this.#db, this.#service.messenger, jobs);
    return jobs;
  }

  /** Resolves when each has a committed result. */
  async wait(id: string, options?: Abortable): Promise<[JobInfo, ...JobInfo[]]> {
    const { signal } = parseOptions(options, 'wait', ['signal']);
    const db = this.#db;
    for (;;) {
      const results = db.committed.watch<unknown, Uint8Array>({
        prefix: keyOf('result', parseJobId(id)),
        keyEncoding: 'bytes',
        signal,
      });
      try {
        const awaited = new Set(
          (await this.#require(id)).flatMap((one) =>
            one.result && one.committed ? [] : toHex(keyOf('result', one.id)),
          ),
        );
        while (awaited.size > 0) {
          const { value: change } = await results.next();
          throwIfAborted(signal, `waiting for job ${id}`);
          if (change === undefined) throw new ClosedError('The replica is closed.');
          awaited.delete(toHex(change.key));
        }
        // The change may have been its removal.
        const ended = await jobRecordsAt(db, 'committed', id);
        if (ended.length > 0 && ended.every(({ result }) => result))
          return (await describeJobs(db, ended)) as [JobInfo, ...JobInfo[]];
      } catch (error) {
        if (!(error instanceof WatchOverflowError)) throw error;
      } finally {
        await results.return?.();
      }
    }
  }

  /** Cancels the jobs that have not ended, and returns their number. A result that commits first stands. */
  async cancel(id: string): Promise<number> {
    const open = (await this.#require(id)).filter(({ result }) => !result);
    const reason = `${this.#db.name} cancelled it.`;
    const same = await this.#stillTheSame(id);
    await Promise.all(
      open.map(({ id: one, spec, state }) =>
        this.#db.submit({
          if: [same, { key: keyOf('open', one), absent: false }],
          then: ending(one, spec, {
            status: 'cancelled',
            code: cancelledCode,
            reason,
            attempts: state?.attempts ?? 0,
            runs: [],
          }),
          else: { then: [] },
        }),
      ),
    );
    return open.length;
  }

  /** Forgets a job or a whole array, with its logs and files. Gives how many. Each must have a committed result. */
  async remove(id: string): Promise<number> {
    const jobs = await this.#require(parseJobId(id));
    if (id.includes('.'))
      throw new InvalidInputError(`The jobs of an array go together. Remove ${jobs[0]?.spec.id}.`);
    const open = jobs.find(({ result, committed }) => !result || !committed);
    if (open)
      throw new InvalidInputError(
        `Job ${open.id} has no final result yet. Wait for it, or cancel it and sync.`,
      );
    const same = await this.#stillTheSame(id);
    const files = (await fileService(this.#db).startIfUsed()) && (await openFiles(this.#db));
    if (await files?.stat(folderOf(id))) await files?.remove(folderOf(id), { recursive: true });
    const keys: Uint8Array[] = [];
    for await (const { key } of rowsOf(this.#db.local, 'tails', `${id}/`))
      keys.push(keyOf('tails', key));
    // The spec and the results are deleted in one write, after everything else.
    const batches = [];
    for (let at = 0; at < keys.length; at += maxDeletesAtOnce)
      batches.push(keys.slice(at, at + maxDeletesAtOnce));
    batches.push([keyOf('spec', id), ...jobs.map((one) => keyOf('result', one.id))]);
    for (const batch of batches)
      await this.#db.submit({
        if: [same],
        then: batch.map((key) => ({ delete: key })),
        else: { then: [] },
      });
    return jobs.length;
  }

  /** What it has printed so far. */
  async *logs(id: string, options?: LogOptions): AsyncGenerator<LogPiece, void> {
    const {
      follow,
      rank = 0,
      attempt,
      signal,
    } = parseOptions(options, 'logs', ['follow', 'rank', 'attempt', 'signal']);
    const selection = {
      follow: parseFlag(follow, 'follow'),
      rank: parseInteger(rank, 'rank', 0),
      attempt: attempt === undefined ? undefined : parseInteger(attempt, 'attempt', 1),
      signal,
    };
    yield* readLogs(this.#db, this.#service.messenger, parseJobId(id), selection);
  }

  /** One of a finished job's `outputs`, by the name that `list` gives. */
  async *readOutput(
    id: string,
    name: string,
    options?: Abortable,
  ): AsyncGenerator<Uint8Array, void> {
    const { signal } = parseOptions(options, 'readOutput', ['signal']);
    const [{ id: own, spec, result }, another] = (await this.#require(id)) as [
      JobRecord,
      JobRecord?,
    ];
    if (another)
      throw new InvalidInputError(`${id} is an array. Name one of its jobs, such as ${own}.`);
    if (result === undefined)
      throw new InvalidInputError(`Job ${id} has no result yet. Wait for it.`);
    for (const { rank, outputs } of result.runs)
      for (const output of outputs)
        if ((spec.nodes > 1 ? `${rank}/${output.name}` : output.name) === name)
          return yield* (await openFiles(this.#db)).read(
            `${runFolder({ id: own, spec }, result.attempts, rank)}/out/${output.name}`,
            { signal },
          );
    throw new InvalidInputError(
      `Job ${id} has left no output ${quoted(parseText(name, 'The name'))}.`,
    );
  }

  /** Every worker that has a lease, as committed here. */
  workers(): Promise<WorkerInfo[]> {
    return listWorkers(this.#db, this.#service.messenger);
  }

  /** Asks the workers themselves, through their overlay. */
  findWorkers(query?: WorkerQuery): Promise<FoundWorkers> {
    return findWorkers(this.#db, this.#service.messenger, query);
  }

  /** Runs the jobs of the members that it names, as this process's user. It is no sandbox. */
  async startWorker(options: WorkerOptions): Promise<Worker> {
    const given = parseOptions(options, 'startWorker', [
      'allow',
      'cpus',
      'memoryMb',
      'diskMb',
      'labels',
      'address',
      'workDirectory',
      'matchmaker',
      'leaseMs',
      'onEvent',
      'signal',
    ]);
    const { closers, messenger } = this.#service;
    if (closers.size > 0)
      throw new InvalidInputError(`${this.#db.name} already runs a worker. Stop that first.`);
    const starting = Worker.start(this.#db, messenger, given as WorkerOptions);
    const close = async (): Promise<void> => (await starting).stop();
    const forget = (): void => void closers.delete(close);
    closers.add(close);
    starting.then(({ ended }) => ended.then(forget, forget), forget);
    return starting;
  }

  /** A condition that the id still names this job. By the time an offline write commits, it may name another. */
  async #stillTheSame(id: string): Promise<ConditionJson> {
    const key = keyOf('spec', specIdOf(id));
    const signed = await this.#db.local.get(key);
    if (signed === undefined) throw new NoJobError(id);
    return { key, equals: signed };
  }

  async #require(id: string): Promise<JobRecord[]> {
    const records = await jobRecordsAt(this.#db, 'local', parseJobId(id));
    if (records.length === 0) throw new NoJobError(id);
    return records;
  }
}
