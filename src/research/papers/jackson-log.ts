// Reads a log in the Standard Workload Format of the Parallel Workloads Archive.
import { readFile } from 'node:fs/promises';
import { gunzipSync } from 'node:zlib';
import { decimalPattern } from '../../base/decimal.ts';
import { InvalidInputError, messageOf } from '../../base/errors.ts';
import { quoted } from '../../base/words.ts';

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
  const content = await readText(path);
  if (content.trim() === '') throw new InvalidInputError(`${path} is empty.`);
  for (const [index, line] of content.split(/\r\n?|\n/).entries()) {
    const text = line.trim();
    if (text === '' || text.startsWith(';')) continue;
    const words = text.split(/\s+/);
    const flaw = flawIn(words);
    if (flaw !== undefined)
      throw new InvalidInputError(
        `Line ${index + 1} of ${path} is not in the Standard Workload Format: ${flaw}.`,
      );
    const fields = words.map(Number);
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
    return decode(isGzipped ? gunzipSync(bytes, { maxOutputLength: maxLogBytes }) : bytes);
  } catch (error) {
    throw new InvalidInputError(`Cannot read the log ${path}: ${messageOf(error)}`, {
      cause: error,
    });
  }
}

/** Only comments hold more than ASCII, so no code page needs telling from UTF-8. */
function decode(bytes: Buffer): string {
  const mark = bytes.toString('hex', 0, 2);
  const encoding = mark === 'fffe' ? 'utf-16le' : mark === 'feff' ? 'utf-16be' : 'utf-8';
  return new TextDecoder(encoding).decode(bytes);
}

/** Why a line's words are not a job, if they are not. */
function flawIn(words: readonly string[]): string | undefined {
  const line = words.join(' ');
  if (line.includes('\0')) return 'it has NUL bytes. Unpack the log, or save it as UTF-8';
  if (line.includes('\x1b')) return "it has a terminal's colour codes. Remove them";
  if (words.length !== fieldsPerLine)
    return `expected ${fieldsPerLine} numbers with spaces between, but found ${words.length}: ${quoted(line)}`;
  const at = words.findIndex((word) => !decimalPattern.test(word) || !Number.isFinite(+word));
  return at < 0
    ? undefined
    : `field ${at + 1} is ${quoted(words[at] as string)}, and not a number such as 12.5 or -1`;
}
