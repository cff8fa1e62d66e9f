// The download of a file that a job left.
import { once } from 'node:events';
import { InvalidInputError } from '../../base/errors.ts';
import { quoted } from '../../base/words.ts';
import { bytesType } from '../bodies.ts';
import type { Call } from '../call.ts';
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

  const pieces = request.method === 'HEAD' ? undefined : pool.readOutput(job.id, name, { signal });
  try {
    // Before the answer begins, so that an output which is not here gets a status that says so.
    let next = await pieces?.next();
    call.checkToken();
    // Never by its name's type: a job's page must not run with the dashboard's rights.
    headers.push('content-type', bytesType, 'content-disposition', 'attachment');
    response.writeHead(200, [...headers, 'content-length', String(output.size)]);
    for (; next && !next.done; next = await pieces?.next())
      if (!response.write(next.value)) await once(response, 'drain', { signal });
    response.end();
  } catch (error) {
    if (response.headersSent) response.destroy();
    throw call.exchange.cancelled ?? error;
  } finally {
    await pieces?.return(undefined);
  }
}
