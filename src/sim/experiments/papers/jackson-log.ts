// Reads a log in the Standard Workload Format of the Parallel Workloads Archive.
import { readFile } from 'node:fs/promises';
import { gunzipSync } from 'node:zlib';
import { InvalidInputError, messageOf } from '../../../base/errors.ts';
import { quoted } from '../../../base/words.ts';

export interface LoggedJob {
  readonly submitMs: number;
  readonly runMs: number;
  readonly nodes: number;
}

const fieldsPerLine = 18;
const maxLogBytes = 256 * 2 ** 20;

/** In order of submission, from time 0. Jobs of unknown size or times, or of over `maxNodes`, are left out. */
export async function readLog(path: string, maxNodes: number): Promise<LoggedJob[]> {
  const jobs: LoggedJob[] = [];
  for (const [index, line] of (await readText(path)).split('\n').entries()) {
    const text = line.trim();
    if (text === '' || text.startsWith(';')) continue;
    const fields = text.split(/\s+/).map(Number);
    if (fields.length !== fieldsPerLine || !fields.every(Number.isFinite))
      throw new InvalidInputError(
        `Line ${index + 1} of ${path} is not in the Standard Workload Format: expected ${fieldsPerLine} numbers, but found ${quoted(text)}.`,
      );
    const [, submitS = -1, , runS = -1, allocated = -1, , , requested = -1] = fields;
    const nodes = allocated > 0 ? allocated : requested;
    if (submitS >= 0 && runS >= 0 && Number.isInteger(nodes) && nodes > 0 && nodes <= maxNodes)
      jobs.push({ submitMs: 1_000 * submitS, runMs: 1_000 * runS, nodes });
  }
  const [first] = jobs.sort((a, b) => a.submitMs - b.submitMs);
  if (!first)
    throw new InvalidInputError(`${path} has no job with known times and 1 to ${maxNodes} nodes.`);
  return jobs.map((job) => ({ ...job, submitMs: job.submitMs - first.submitMs }));
}

async function readText(path: string): Promise<string> {
  try {
    const bytes = await readFile(path);
    const isGzipped = bytes[0] === 0x1f && bytes[1] === 0x8b;
    return (isGzipped ? gunzipSync(bytes, { maxOutputLength: maxLogBytes }) : bytes).toString();
  } catch (error) {
    throw new InvalidInputError(`Cannot read the log ${path}: ${messageOf(error)}`, {
      cause: error,
    });
  }
}
