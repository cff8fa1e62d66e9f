import { utf8Length } from '../base/bytes.ts';
import type { Reader } from '../base/codec.ts';
import { InvalidInputError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { describeInput } from '../base/words.ts';

// Names end up in terminals and in comma-separated arguments. `~` is kept for telling twins apart.
const namePattern = /^[\p{L}\p{N}]([\p{L}\p{M}\p{N} ._@'’-]*[\p{L}\p{M}\p{N}._])?$/u;

/** Checks a member's name from a user. */
export function parseName(name: unknown, subject = "A replica's name"): string {
  if (typeof name === 'string' && name.length <= 4 * limits.maxNameBytes) {
    const normal = name.normalize('NFC');
    if (utf8Length(normal) <= limits.maxNameBytes && namePattern.test(normal)) return normal;
  }
  throw new InvalidInputError(
    `${subject} is 1 to ${limits.maxNameBytes} bytes of letters and digits, with spaces or . _ @ ' - between them, such as "van-2"; not ${describeInput(name)}.`,
  );
}

/**
 * Reads a name from a peer. It is not held to `namePattern`, whose letters depend on the runtime's
 * version of Unicode: every replica must accept the same records.
 */
export function readName(reader: Reader): string {
  const name = reader.text(limits.maxNameBytes);
  if (name === '' || /\p{Cc}/u.test(name)) reader.fail('a name is empty or has control characters');
  return name;
}
