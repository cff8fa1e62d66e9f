// A running job's log comes from its worker, and a finished one's from the database.
import { fromBase64 } from '../base/bytes.ts';
import { InvalidInputError, UnreachableError } from '../base/errors.ts';
import { throwIfAborted } from '../base/waiting.ts';
import type { Database } from '../database/database.ts';
import { openFiles } from '../files/index.ts';
import { NoJobError } from './errors.ts';
import { standingsAt } from './listing.ts';
import type { Exchange } from './pool/exchange.ts';
import { namesIn } from './pool/reading.ts';
import { type Run, runFolder } from './pool/rows.ts';
import type { LogPiece } from './types.ts';

const streams = ['stdout', 'stderr'] as const;
const lookEveryMs = 150;
const answerMs = 3_000;

export interface LogRequest {
  readonly id: string;
  readonly attempt: number;
  readonly stream: LogPiece['stream'];
  readonly start: number;
}

export async function* readLogs(
  db: Database,
  exchange: Exchange,
  id: string,
  { follow, rank, signal }: { follow: boolean; rank: number; signal?: AbortSignal },
): AsyncGenerator<LogPiece, void> {
  let place = { attempt: 0, stdout: 0, stderr: 0 };
  for (const startMs = db.environment.steadyMs(); ; ) {
    throwIfAborted(signal, 'reading the log');
    const [job, another] = await standingsAt(db, 'committed', id).then((found) =>
      found.length > 0 ? found : standingsAt(db, 'local', id),
    );
    if (job === undefined) throw new NoJobError(id);
    if (another)
      throw new InvalidInputError(`${id} is an array. Name one of its jobs, such as ${job.id}.`);
    if (rank >= job.spec.nodes)
      throw new InvalidInputError(`The job's ranks are 0 to ${job.spec.nodes - 1}.`);
    const attempt = (job.result ?? job.state)?.attempts ?? 0;
    if (attempt !== place.attempt) place = { attempt, stdout: 0, stderr: 0 };

    if (job.result) {
      const run = job.result.runs.find((one) => one.rank === rank);
      for (const stream of run ? streams : [])
        for await (const bytes of stored(
          db,
          { id: job.id, attempt, stream, start: place[stream] },
          run as Run,
          signal,
        ))
          if (bytes.length > 0) yield { stream, bytes, attempt };
      return;
    }
    const worker = job.state?.phase === 'claimed' ? job.state.seats[rank]?.id : undefined;
    let [isAnswered, hasMore] = [true, false];
    for (const stream of worker ? streams : []) {
      const request: LogRequest = { id: job.id, attempt, stream, start: place[stream] };
      const answer = await exchange.ask<string>(worker as string, 'log', request, answerMs);
      const bytes = fromBase64(answer ?? '');
      isAnswered &&= answer !== undefined;
      hasMore ||= bytes.length > 0;
      place[stream] += bytes.length;
      if (bytes.length > 0) yield { stream, bytes, attempt };
    }
    if (hasMore) continue;
    if (!follow && isAnswered) return;
    if (!follow && db.environment.steadyMs() - startMs > answerMs)
      throw new UnreachableError(
        `The job is running on ${(await namesIn(db))(worker as string)}, which cannot be reached. Its log comes with its result.`,
      );
    await new Promise<void>((resume) => db.environment.after(lookEveryMs, resume));
  }
}

async function* stored(
  db: Database,
  { id, attempt, stream, start }: LogRequest,
  run: Run,
  signal?: AbortSignal,
): AsyncGenerator<Uint8Array, void> {
  const log = run[stream];
  if (typeof log !== 'number') yield log.subarray(start);
  else if (start < log)
    yield* (await openFiles(db)).read(`${runFolder(id, attempt, run.rank)}/${stream}`, {
      start,
      signal,
    });
}
