import { createReadStream } from 'node:fs';
import { addAbortSignal, type Readable } from 'node:stream';
import { InvalidInputError, LimitError, messageOf, systemCode } from '../../base/errors.ts';
import { formatBytes } from '../../base/limits.ts';
import { throwIfAborted } from '../../base/waiting.ts';
import { excerpt } from '../../base/words.ts';

const readProblems: Record<string, string> = {
  ENOENT: 'does not exist. Check the path, or give - to read standard input.',
  EISDIR: 'is a directory. Name a file.',
  EACCES: 'may not be read by this user. Check its permissions.',
};

/** A file or `-`, at the start of a sentence. */
export function describeSource(file: string): string {
  return file === '-' ? 'Standard input' : `The file "${excerpt(file, 200)}"`;
}

/** All of a file, or of standard input for `-`. Stops reading as soon as it is too large. */
export async function readText(
  file: string,
  maxBytes: number,
  signal: AbortSignal,
): Promise<string> {
  const subject = describeSource(file);
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    const source: Readable = file === '-' ? process.stdin : createReadStream(file);
    for await (const chunk of addAbortSignal(signal, source)) {
      size += chunk.length;
      if (size > maxBytes) break;
      chunks.push(chunk);
    }
  } catch (error) {
    throwIfAborted(signal, 'reading the input');
    const problem = readProblems[systemCode(error) ?? ''];
    throw new InvalidInputError(`${subject} ${problem ?? `cannot be read: ${messageOf(error)}.`}`);
  }
  if (size > maxBytes) {
    throw new LimitError(
      `${subject} is larger than ${formatBytes(maxBytes)}. Split it over several writes.`,
    );
  }
  return decode(Buffer.concat(chunks), subject);
}

function decode(bytes: Buffer, subject: string): string {
  try {
    // The decoder drops a byte-order mark.
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    throw new InvalidInputError(
      `${subject} is not UTF-8 or UTF-16 text. Save it as UTF-8, and write bytes as {"$bytes":"BASE64"}.`,
    );
  }
}

/** By the byte-order mark, or else by the zero half of an opening ASCII character. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return 'utf-8';
}
