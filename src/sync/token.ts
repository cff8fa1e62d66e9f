import { fromBase64, toBase64, toHex } from '../base/bytes.ts';
import { Reader, Writer } from '../base/codec.ts';
import { hashBytes, type PublicKey, publicKeyBytes, sha256 } from '../base/crypto.ts';
import { InvalidInputError, VersionError } from '../base/errors.ts';
import type { SpaceId } from '../consensus/ids.ts';
import { secretBytes } from '../replica/joining.ts';

/** All that a joiner needs to find the space, to know its inviter, and to be let in once. */
export interface Invitation {
  readonly space: SpaceId;
  readonly inviter: PublicKey;
  readonly secret: Uint8Array;
}

const tokenVersion = 1;
const bodyBytes = hashBytes + publicKeyBytes + secretBytes;
const checksumBytes = 4;
const maxTokenLength = 1_000;

function checksumOf(body: Uint8Array): string {
  return sha256(body).slice(0, 2 * checksumBytes);
}

export function formatToken({ space, inviter, secret }: Invitation): string {
  const writer = new Writer().hex(space).hex(inviter).raw(secret);
  return `quorate${tokenVersion}_${toBase64(writer.hex(checksumOf(writer.finish())).finish(), 'base64url')}`;
}

/** The token is never repeated in an error, as it may be a good one with a letter missing. */
export function parseToken(token: unknown): Invitation {
  // Mail and chat programs break long lines.
  const text =
    typeof token === 'string' && token.length <= maxTokenLength ? token.replace(/\s/g, '') : '';
  const [, version, encoded = ''] = /^quorate(\d{1,3})_(.*)$/.exec(text) ?? [];
  if (version === undefined) {
    throw new InvalidInputError(
      `That is not an invitation token: one starts with "quorate${tokenVersion}_". Get it from \`quorate invite\` on a member.`,
    );
  }
  if (Number(version) > tokenVersion) {
    throw new VersionError(
      `The invitation token has format ${version}, from a newer Quorate. Upgrade this one.`,
    );
  }
  const bytes = fromBase64(encoded);
  const body = bytes.subarray(0, bodyBytes);
  const isWhole =
    bytes.length === bodyBytes + checksumBytes && toBase64(bytes, 'base64url') === encoded;
  if (!isWhole || toHex(bytes.subarray(bodyBytes)) !== checksumOf(body)) {
    throw new InvalidInputError(
      'The invitation token is cut short or mistyped. Copy it again, whole.',
    );
  }
  const reader = new Reader(body, 'token');
  return {
    space: reader.hex(hashBytes) as SpaceId,
    inviter: reader.hex(publicKeyBytes),
    secret: reader.raw(secretBytes),
  };
}
