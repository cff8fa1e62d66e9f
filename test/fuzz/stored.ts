// What a replica reads back from its directory.

import { deepStrictEqual, match, strictEqual } from 'node:assert';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { afterAll } from 'vitest';
import { toHex } from '../../src/base/bytes.ts';
import {
  DamagedError,
  InvalidInputError,
  ProtocolError,
  StorageError,
  VersionError,
} from '../../src/base/errors.ts';
import { textReason } from '../../src/base/reason.ts';
import type { CutId } from '../../src/consensus/ids.ts';
import { parseName } from '../../src/consensus/names.ts';
import { readBackup, writeBackup } from '../../src/database/backup-file.ts';
import { type Identity, identityFile, readIdentity } from '../../src/database/identity.ts';
import { decodeRetry, encodeRetry } from '../../src/machine/retries.ts';
import * as memberRows from '../../src/replica/member-rows.ts';
import * as outcomeRows from '../../src/replica/outcome-rows.ts';
import * as rows from '../../src/replica/rows.ts';
import { collect } from '../support/spaces.ts';
import { type ErrorClass, fuzzDecoder } from './fuzz.ts';
import {
  feed,
  hash,
  loan,
  outcomes,
  page,
  publicKey,
  quorum,
  seed,
  signature,
  space,
  transactions,
} from './samples.ts';

function fuzzRow<T>(
  name: string,
  encode: (row: T) => Uint8Array,
  decode: (bytes: Uint8Array) => T,
  samples: T[],
  refusals: ErrorClass[] = [DamagedError, VersionError],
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
const member = { feed, name: 'van-2', weight: 300, role: 'writer' as const };

fuzzRow('summary', rows.encodeSummary, rows.decodeSummary, [
  {
    space,
    rule: 'resilient',
    decidedSlot: 300,
    decidedCut: cut,
    digest: hash,
    keys: 70_000,
    bytes: 2 ** 33,
    ids: 5,
  },
]);
fuzzRow('local', rows.encodeLocal, rows.decodeLocal, [
  rows.blankLocal(feed),
  {
    ...rows.blankLocal(feed, [feed]),
    halt: { code: 'REMOVED', message: 'gone' },
    alarms: [{ peer: feed, message: 'forked' }],
  },
]);
fuzzRow('feed', rows.encodeFeed, rows.decodeFeed, [
  {
    feed,
    seq: 300,
    hash,
    clock: 900,
    followed: 9,
    decided: 8,
    applied: 7,
    live: 8,
    dropped: 2,
    heardAt: 40,
  },
]);
fuzzRow(
  'slot',
  rows.encodeSlot,
  rows.decodeSlot,
  [hash, undefined].map((digest) => ({
    slot: 300,
    cut,
    spans: [{ feed, after: 2, through: 5 }],
    digest,
  })),
);
fuzzRow('checkpoint', rows.encodeCheckpoint, rows.decodeCheckpoint, [
  { loggedBytes: 2 ** 33, slot: 300, spent: [{ feed, seq: 7 }] },
]);
fuzzRow('members', memberRows.encodeMembers, memberRows.decodeMembers, [
  {
    members: [
      { ...member, presence: 'present' },
      { ...member, presence: 'away' },
    ],
    departures: [{ feed, name: 'van-3', reason: textReason('van-3 has left the space') }],
    awayAfterSlots: 50,
    quorum,
  },
]);
fuzzRow('admission', memberRows.encodeAdmission, memberRows.decodeAdmission, [
  { ...member, publicKey, voucher: undefined },
  { ...member, publicKey, voucher: { publicKey, inviter: feed, signature } },
]);
fuzzRow('loans', memberRows.encodeLoans, memberRows.decodeLoans, [
  [loan, { ...loan, isReturned: true }],
]);
fuzzRow('invitation', memberRows.encodeInvitation, memberRows.decodeInvitation, [
  { weight: 1, role: 'reader', expiresAtMs: 2 ** 41, used: false },
]);
fuzzRow('outcomes', outcomeRows.encodeOutcomes, outcomeRows.decodeOutcomes, [
  { slot: 300, hashPrefix: '0123456789abcdef', outcomes },
]);
fuzzRow(
  'rejection',
  outcomeRows.encodeRejection,
  outcomeRows.decodeRejection,
  transactions.map((transaction) => ({
    id: 'retry-1',
    slot: 3,
    reason: textReason('late'),
    transaction,
  })),
);
fuzzRow(
  'retry',
  ({ outcome, anchor }) => encodeRetry(outcome, anchor),
  decodeRetry,
  outcomes.map((outcome) => ({ outcome, anchor: 'dkey' })),
  [ProtocolError],
);

const directory = mkdtempSync(join(tmpdir(), 'quorate-fuzz-'));
afterAll(() => rmSync(directory, { recursive: true }));

const succession = { name: 'van-2', predecessor: feed, voucher: toHex(signature) };

fuzzDecoder('the key file', {
  cases: 300,
  samples: [{ store: 'store' }, { store: 'store-2', succession }].map((rest) =>
    JSON.stringify({ format: 1, space, seed: hash, directoryKey: hash, ...rest }),
  ),
  isJson: true,
  decode(input) {
    writeFileSync(join(directory, identityFile), input, { mode: 0o600 });
    return readIdentity(directory).then((found) => found?.identity as Identity);
  },
  refusals: [StorageError, VersionError],
  use(identity, input) {
    const written = JSON.parse(input.toString());
    deepStrictEqual([identity.space, toHex(identity.seed)], [written.space, written.seed]);
    strictEqual(identity.seed.length, 32);
    match(identity.store, /^store[-\d]*$/);
    // The name goes into a signed record, which no member would take if it were malformed.
    if (identity.succession)
      strictEqual(parseName(identity.succession.name), identity.succession.name);
  },
});

const backup = join(directory, 'backup');
await writeBackup(backup, { space, seed }, Readable.from([page, page]));

fuzzDecoder('the backup file', {
  cases: 300,
  samples: [readFileSync(backup)],
  decode(input) {
    writeFileSync(backup, input);
    return readBackup(backup, undefined, async (owner, pages) => ({
      owner,
      pages: await collect(pages),
    }));
  },
  refusals: [InvalidInputError, VersionError],
  use({ owner, pages }) {
    const shown = (rows: typeof page) => rows.map(([key, value]) => [key, toHex(value)]);
    deepStrictEqual(
      [owner.space, toHex(owner.seed), pages.map(shown)],
      [space, hash, [page, page].map(shown)],
    );
  },
});
