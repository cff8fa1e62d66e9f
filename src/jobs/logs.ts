// A running job's log comes from its worker, and a finished one's from the database.
import { fromBase64 } from '../base/bytes.ts';
import { InvalidInputError, UnreachableError } from '../base/errors.ts';
import { throwIfAborted } from '../base/waiting.ts';
import { counted } from '../base/words.ts';
import type { Database } from '../database/database.ts';
import { openFiles } from '../files/index.ts';
import { NoJobError } from './errors.ts';
import { type JobRecord, jobRecordsAt } from './listing.ts';
import type { Messenger } from './pool/messenger.ts';
import { namesIn, rowsOf } from './pool/reading.ts';
import { asTails, type Run, runFolder, type Stream, tailsKey, tailsStart } from './pool/rows.ts';
import type { LogPiece } from './types.ts';

const streams = ['stdout', 'stderr'] as const;
const lookEveryMs = 150;
const answerMs = 3_000;

export interface LogRequest {
  readonly id: string;
  readonly attempt: number;
  readonly stream: Stream;
  readonly start: number;
}

interface LogSelection {
  readonly follow: boolean;
  readonly rank: number;
  readonly attempt: number | undefined;
  readonly signal: AbortSignal | undefined;
}

/** How many bytes of one run's streams have been yielded. */
type LogPosition = Record<Stream | 'attempt', number>;

export async function* readLogs(
  db: Database,
  messenger: Messenger,
  id: string,
  { follow, rank, attempt: wanted, signal }: LogSelection,
): AsyncGenerator<LogPiece, void> {
  let position: LogPosition = { attempt: 0, stdout: 0, stderr: 0 };
  for (const startMs = db.environment.steadyMs(); ; ) {
    throwIfAborted(signal, 'reading the log');
    const job = await findOne(db, id, rank);
    const latest = await latestAttemptOf(db, job);
    const attempt = wanted ?? latest;
    if (attempt > latest)
      throw new InvalidInputError(`Job ${id} has had ${counted(latest, 'attempt')}.`);
    if (attempt !== position.attempt) position = { attempt, stdout: 0, stderr: 0 };

    const { result, state } = job;
    const run = result?.attempts === attempt && result.runs.find((one) => one.rank === rank);
    if (run) return yield* stored(db, job, run, position, signal);
    const isLive = state?.phase === 'claimed' && attempt === latest;
    const worker = isLive ? state.seats[rank]?.id : undefined;
    let [isAnswered, hasMore] = [true, false];
    for (const stream of worker ? streams : []) {
      const request: LogRequest = { id: job.id, attempt, stream, start: position[stream] };
      const answer = await messenger.ask<string>(worker as string, 'log', request, answerMs);
      const bytes = fromBase64(answer ?? '');
      isAnswered &&= answer !== undefined;
      hasMore ||= bytes.length > 0;
      position[stream] += bytes.length;
      if (bytes.length > 0) yield { stream, bytes, attempt };
    }
    if (hasMore) continue;
    yield* tails(db, job, rank, position);
    if (result || (follow ? wanted !== undefined && !isLive : isAnswered)) return;
    if (!follow && db.environment.steadyMs() - startMs > answerMs)
      throw new UnreachableError(
        `The job is running on ${(await namesIn(db))(worker as string)}, which cannot be reached. Its log comes with its result.`,
      );
    await new Promise<void>((resume) => db.environment.after(lookEveryMs, resume));
  }
}

async function findOne(db: Database, id: string, rank: number): Promise<JobRecord> {
  const [job, another] = await jobRecordsAt(db, 'committed', id).then((found) =>
    found.length > 0 ? found : jobRecordsAt(db, 'local', id),
  );
  if (job === undefined) throw new NoJobError(id);
  if (another)
    throw new InvalidInputError(`${id} is an array. Name one of its jobs, such as ${job.id}.`);
  if (rank >= job.spec.nodes)
    throw new InvalidInputError(`The job's ranks are 0 to ${job.spec.nodes - 1}.`);
  return job;
}

/** The member that cancelled a job may not have known of its last runs, so their logs are counted too. */
async function latestAttemptOf(db: Database, job: JobRecord): Promise<number> {
  let latest = (job.result ?? job.state)?.attempts ?? 0;
  if (job.result?.status === 'cancelled')
    for await (const { key } of rowsOf(db.local, 'tails', tailsStart(job)))
      latest = Math.max(latest, Number.parseInt(key.slice(tailsStart(job).length), 10) || 0);
  return latest;
}

async function* stored(
  db: Database,
  job: JobRecord,
  run: Run,
  { attempt, ...position }: LogPosition,
  signal: AbortSignal | undefined,
): AsyncGenerator<LogPiece, void> {
  for (const stream of streams) {
    const [log, start] = [run[stream], position[stream]];
    if (start >= (typeof log === 'number' ? log : log.length)) continue;
    const path = `${runFolder(job, attempt, run.rank)}/${stream}`;
    const parts =
      typeof log === 'number'
        ? (await openFiles(db)).read(path, { start, signal })
        : [log.subarray(start)];
    for await (const bytes of parts) yield { stream, bytes, attempt };
  }
}

async function* tails(
  db: Database,
  job: JobRecord,
  rank: number,
  position: LogPosition,
): AsyncGenerator<LogPiece, void> {
  const { attempt } = position;
  const row = asTails(await db.local.get(tailsKey(job, attempt, rank)));
  if (row === undefined) return;
  for (const stream of streams) {
    const { start, bytes: all } = row[stream];
    const skipped = start - position[stream];
    const bytes = all.subarray(Math.max(0, -skipped));
    if (bytes.length === 0) continue;
    position[stream] = start + all.length;
    yield { stream, bytes, attempt, ...(skipped > 0 && { skipped }) };
  }
}
