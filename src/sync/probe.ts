// Finds the spaces that two processes share. Each end shows only tags that are made from a space's id
// and a fresh nonce, among random ones, so neither learns of a space that it is not in.
import { concatBytes, fromHex, toHex } from '../base/bytes.ts';
import { deriveKey, type Hash } from '../base/crypto.ts';
import type { Environment } from '../base/environment.ts';
import { ProtocolError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { greetingTimeoutMs } from './greeting.ts';
import type { Link } from './link.ts';

/** A handshake starts with the wire's version, which is never 0. */
const opening = Uint8Array.of(0, 1);
const tagBytes = 16;
/** The count of tags is a multiple of this. */
const tagStep = 16;

const tagOf = (space: Hash, purpose: string): string =>
  toHex(deriveKey(fromHex(space), `quorate ${purpose}`), 0, tagBytes);

/** A nonce, then the tags. */
function encode(
  nonce: string,
  tags: string[],
  count: number,
  environment: Environment,
): Uint8Array {
  while (tags.length < count) tags.push(toHex(environment.randomBytes(tagBytes)));
  return fromHex(nonce + tags.sort().join(''));
}

function decode(bytes: Uint8Array): string[] {
  const usable = bytes.subarray(0, tagBytes * (1 + limits.maxSpaces));
  return toHex(usable).match(new RegExp(`.{${2 * tagBytes}}`, 'g')) ?? [];
}

export const isProbe = (message: Uint8Array): boolean =>
  opening.every((byte, index) => message[index] === byte);

export function answerProbe(
  probe: Uint8Array,
  spaces: readonly Hash[],
  environment: Environment,
): Uint8Array {
  const [theirs, ...asked] = decode(probe.subarray(opening.length));
  const ours = toHex(environment.randomBytes(tagBytes));
  const shared = spaces.filter((space) => asked.includes(tagOf(space, `ask ${theirs}`)));
  const tags = shared.map((space) => tagOf(space, `have ${theirs}${ours}`));
  return encode(ours, tags, asked.length, environment);
}

/** Closes the link. */
export async function findShared(
  link: Link,
  spaces: readonly Hash[],
  environment: Environment,
): Promise<Hash[]> {
  const ours = toHex(environment.randomBytes(tagBytes));
  const count = Math.ceil(Math.max(1, spaces.length) / tagStep) * tagStep;
  const tags = spaces.map((space) => tagOf(space, `ask ${ours}`));
  const cancelTimer = environment.after(greetingTimeoutMs, () => link.close());
  try {
    link.send(concatBytes([opening, encode(ours, tags, count, environment)]));
    const [theirs, ...had] = decode(await link.receive());
    if (had.length !== count)
      throw new ProtocolError('The other end is no Quorate replica, or is of another version.');
    return spaces.filter((space) => had.includes(tagOf(space, `have ${ours}${theirs}`)));
  } finally {
    cancelTimer();
    link.close();
  }
}
