// The download of a file that a job left.
import { InvalidInputError } from '../../base/errors.ts';
import { quoted } from '../../base/words.ts';
import { bytesType } from '../bodies.ts';
import type { Call } from '../call.ts';
import { sendDownload } from '../download.ts';
import { HttpError } from '../errors.ts';
import { decodeText } from '../query.ts';
import { findOneJob } from './lookup.ts';

export async function getOutput(call: Call): Promise<void> {
  const { request, response, headers, signal } = call.exchange;
  const [, id, name] = /^([^/]+)\/(.+)$/s.exec(decodeText(call.argument)) ?? [];
  if (id === undefined || name === undefined)
    throw new InvalidInputError('An output is at /v1/outputs/JOB/NAME.');
  const { pool, job } = await findOneJob(call, id);
  const output = job.outputs?.find((one) => one.name === name);
  if (output === undefined)
    throw new HttpError(
      'NOT_FOUND',
      `The job has left no output ${quoted(name)}. /v1/jobs/${job.id} lists those that it has.`,
    );

  const pieces =
    request.method === 'HEAD'
      ? undefined
      : ofSize(pool.readOutput(job.id, name, { signal }), output.size);
  await sendDownload(call.exchange, pieces, () => {
    call.checkToken();
    // Never by its name's type: a job's page must not run with the dashboard's rights.
    headers.push('content-type', bytesType, 'content-disposition', 'attachment');
    response.writeHead(200, [...headers, 'content-length', String(output.size)]);
  }).catch((error: unknown) => {
    throw call.exchange.cancelled ?? error;
  });
}

/** A member may have changed the file since, and a body of another length would corrupt the connection's next answer. */
async function* ofSize(
  pieces: AsyncIterable<Uint8Array>,
  size: number,
): AsyncGenerator<Uint8Array, void> {
  let left = size;
  let held: Uint8Array | undefined;
  for await (const piece of pieces) {
    left -= piece.length;
    if (left < 0) break;
    if (piece.length === 0) continue;
    // One piece behind, so that the client never has all of a body that then proves too long.
    if (held) yield held;
    held = piece;
  }
  if (left !== 0)
    throw new HttpError('FAILED', "The output's file has been changed since the job left it.");
  if (held) yield held;
}
