// An ETag is the digest that the condition `{key, digest}` checks, so `If-Match` holds at commit too.

import { sha256 } from '../base/crypto.ts';
import { InvalidInputError } from '../base/errors.ts';
import type { Reason } from '../base/reason.ts';
import { quoted } from '../base/words.ts';
import type { Key } from '../machine/keys.ts';
import { hasCode } from '../machine/reasons.ts';
import type { ConditionJson } from '../machine/transaction-json.ts';
import { encodeValue, type Value } from '../machine/value.ts';
import { HttpError } from './errors.ts';
import type { Exchange } from './exchange.ts';

export function etagOf(value: Value): string {
  return `"${sha256(encodeValue(value))}"`;
}

/** Quotes are optional, as a shell eats them. So is `W/`, which a proxy that compresses adds. */
function digestsIn(header: string): string[] {
  return header
    .split(',')
    .flatMap((tag) => /^\s*(?:W\/)?"?([0-9a-f]{64})"?\s*$/.exec(tag)?.[1] ?? []);
}

export function matches(header: string, etag: string): boolean {
  return header === '*' || digestsIn(header).includes(etag.slice(1, -1));
}

export function mismatch(header: string): HttpError {
  return new HttpError(
    'PRECONDITION_FAILED',
    `If-Match is ${quoted(header)}, which is not the key's ETag. GET the key, and send the ETag of that answer.`,
  );
}

/** The conditions that a write's headers set, of which one must hold. None if it is unconditional. */
export function preconditionsOf(exchange: Exchange, key: Key): ConditionJson[] {
  const ifMatch = exchange.header('if-match');
  const ifNoneMatch = exchange.header('if-none-match');
  if (ifNoneMatch !== undefined) {
    if (ifNoneMatch === '*' && ifMatch === undefined) return [{ key, absent: true }];
    throw new InvalidInputError(
      'A write takes either "If-None-Match: *", for a key that must be absent, or If-Match with an ETag.',
    );
  }
  if (ifMatch === undefined) return [];
  if (ifMatch === '*') return [{ key, absent: false }];
  const digests = digestsIn(ifMatch);
  if (digests.length === 0) throw mismatch(ifMatch);
  return digests.map((digest) => ({ key, digest }));
}

/** Whether a write was rejected for its precondition, and not for a reason that no other ETag would cure. */
export function isFailedPrecondition(reason: Reason): boolean {
  return hasCode(reason, 'must-exist', 'must-be-absent', 'changed');
}
