// What a job prints, as server-sent events.
import type { LogPiece } from '../../jobs/types.ts';
import type { Call } from '../call.ts';
import { streamEvents } from '../event-stream.ts';
import { decodeText } from '../query.ts';
import { findOneJob } from './lookup.ts';

/** Larger pieces of a log are split, so that each event stays small. */
const maxEventBytes = 8 * 1024;

export async function streamLog(call: Call): Promise<void> {
  const { exchange, query } = call;
  const follow = query.flag('follow');
  const { pool, job } = await findOneJob(call, decodeText(call.argument));
  const rank = query.index('rank', job.nodes);
  const attempt = query.ordinal('attempt');
  const pieces = pool.logs(job.id, { follow, rank, attempt, signal: exchange.signal });
  // Check the attempt now, while an error can still set the status. A cancelled job may have had more than it lists.
  if (attempt !== undefined && attempt > job.attempts)
    for await (const _ of pool.logs(job.id, { rank, attempt, signal: exchange.signal })) break;
  await streamEvents(exchange, call.checkToken, async (stream) => {
    // A job that waits prints nothing, and the client must still see the answer begin.
    await stream.flush();
    for await (const { stream: event, ...data } of decoded(pieces)) {
      if (exchange.cancelled) return;
      if (data.text !== '' || data.skipped) await stream.send(event, '', JSON.stringify(data));
    }
    await stream.send('end', '', '{}');
  });
}

type TextPiece = Omit<LogPiece, 'bytes'> & { text: string };

/** A character may be split between pieces. What is not UTF-8 becomes U+FFFD. */
async function* decoded(pieces: AsyncIterable<LogPiece>): AsyncGenerator<TextPiece> {
  const verbatim = (): InstanceType<typeof TextDecoder> =>
    new TextDecoder('utf-8', { ignoreBOM: true });
  const decoders = { stdout: verbatim(), stderr: verbatim() };
  let attempt = 0;
  const leftOvers = (): TextPiece[] =>
    (['stdout', 'stderr'] as const).map((stream) => ({
      stream,
      attempt,
      text: decoders[stream].decode(),
    }));
  for await (const { stream, bytes, attempt: latest, skipped } of pieces) {
    if (latest !== attempt) yield* leftOvers();
    attempt = latest;
    if (skipped) yield { stream, attempt, text: decoders[stream].decode(), skipped };
    for (let start = 0; start < bytes.length; start += maxEventBytes) {
      const part = bytes.subarray(start, start + maxEventBytes);
      yield { stream, attempt, text: decoders[stream].decode(part, { stream: true }) };
    }
  }
  yield* leftOvers();
}
