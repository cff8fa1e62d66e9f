// What a replica reads back from its directory.
import { deepStrictEqual, strictEqual } from 'node:assert';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { Writer } from '../../src/base/codec.ts';
import { ProtocolError, StorageError, VersionError } from '../../src/base/errors.ts';
import { type Identity, identityFile, readIdentity } from '../../src/database/identity.ts';
import type { CutId } from '../../src/protocol/ids.ts';
import { committed, committedBy, rejected, writeOutcome } from '../../src/protocol/outcome.ts';
import * as rows from '../../src/replica/rows.ts';
import { decodeRetryOutcome } from '../../src/state/execute.ts';
import { type ErrorClass, fuzzDecoder } from './fuzz.ts';
import { feed, hash, publicKey, signature, space, transactions } from './samples.ts';

function fuzzRow<T>(
  name: string,
  encode: (row: T) => Uint8Array,
  decode: (bytes: Uint8Array) => T,
  samples: T[],
  refusals: ErrorClass[] = [StorageError, VersionError],
) {
  fuzzDecoder(`${name} rows`, {
    cases: 1_000,
    samples: samples.map(encode),
    decode,
    refusals,
    use: (row) => deepStrictEqual(encode(decode(encode(row))), encode(row)),
  });
}

const cut = hash as CutId;
const member = { feed, name: 'van-2', weight: 300 };
const outcomes = [committed, rejected('"k" must be absent'), committedBy(2)];

fuzzRow('summary', rows.encodeSummary, rows.decodeSummary, [
  {
    space,
    self: feed,
    rule: 'resilient',
    decidedSlot: 300,
    decidedCut: cut,
    digest: hash,
    keys: 70_000,
    rejections: 1,
  },
]);
fuzzRow('members', rows.encodeMembers, rows.decodeMembers, [
  [true, false].map((ready) => ({ ...member, ready })),
]);
fuzzRow('admission', rows.encodeAdmission, rows.decodeAdmission, [
  { ...member, publicKey, voucher: undefined },
  { ...member, publicKey, voucher: { publicKey, inviter: feed, signature } },
]);
fuzzRow('feed', rows.encodeFeed, rows.decodeFeed, [
  { feed, seq: 300, hash, clock: 900, followed: 9, decided: 8, applied: 7, live: 8 },
]);
fuzzRow('slot', rows.encodeSlot, rows.decodeSlot, [
  { slot: 300, cut, spans: [{ feed, after: 2, through: 5 }] },
]);
fuzzRow('outcomes', (row) => rows.encodeOutcomes(row.slot, row.outcomes), rows.decodeOutcomes, [
  { slot: 300, outcomes },
]);
fuzzRow(
  'rejection',
  rows.encodeRejection,
  rows.decodeRejection,
  transactions.map((transaction) => ({ id: 'retry-1', slot: 3, reason: 'late', transaction })),
);
fuzzRow('invitation', rows.encodeInvitation, rows.decodeInvitation, [
  { weight: 1, expiresAtMs: 2 ** 41, used: false },
]);
fuzzRow(
  'retry',
  (outcome) => writeOutcome(new Writer(), outcome).finish(),
  decodeRetryOutcome,
  outcomes,
  [ProtocolError],
);

const directory = mkdtempSync(join(tmpdir(), 'quorate-fuzz-'));
afterAll(() => rmSync(directory, { recursive: true }));

fuzzDecoder('the key file', {
  cases: 300,
  samples: [JSON.stringify({ format: 1, space, seed: hash })],
  isJson: true,
  decode(input) {
    writeFileSync(join(directory, identityFile), input, { mode: 0o600 });
    return readIdentity(directory) as Promise<Identity>;
  },
  refusals: [StorageError, VersionError],
  use(identity, input) {
    const written = JSON.parse(input.toString());
    deepStrictEqual(identity, { space: written.space, seed: Buffer.from(written.seed, 'hex') });
    strictEqual(identity.seed.length, 32);
  },
});
