// Valid things to start from.

import { deflateRawSync } from 'node:zlib';
import { Signer, sha256 } from '../../src/base/crypto.ts';
import { RefusedError } from '../../src/base/errors.ts';
import type { Row } from '../../src/base/range.ts';
import { textReason } from '../../src/base/reason.ts';
import { Block } from '../../src/consensus/block.ts';
import { makeCut } from '../../src/consensus/cut.ts';
import { type CutId, feedIdOf, type SpaceId } from '../../src/consensus/ids.ts';
import { parseSpec } from '../../src/consensus/quorum/spec.ts';
import type { QuorumChoice } from '../../src/consensus/quorum-choice.ts';
import type { FeedRecord } from '../../src/consensus/records.ts';
import { committed, committedBy, rejected } from '../../src/machine/outcome.ts';
import { encodeTransaction } from '../../src/machine/transaction-codec.ts';
import { parseTransaction, type TransactionJson } from '../../src/machine/transaction-json.ts';
import type { Value } from '../../src/machine/value.ts';
import { encodeOutcomes } from '../../src/replica/outcome-rows.ts';
import type { Frame } from '../../src/sync/frames.ts';

export const hash = sha256('sample');
export const space = hash as SpaceId;
export const seed = Buffer.from(hash, 'hex');
export const signer = new Signer(seed);
export const { publicKey } = signer;
export const feed = feedIdOf(publicKey);
export const signature = signer.sign(seed);
export const secret = seed.subarray(0, 16);

export const values: Value[] = [
  7,
  'é😀\n',
  12345678901234567890n,
  Uint8Array.of(0, 255),
  { guest: 7, paid: true, notes: [null, -0.5, 1e21, { a: 'b' }] },
  { at: new Date(0), photo: Uint8Array.of(1, 2, 3), lookalike: { $bigint: '1' } },
];

export const transactionsJson: TransactionJson[] = [
  { then: values.map((value, index) => ({ put: `k${index}`, value })) },
  { id: 'retry-1', then: [{ add: 'k0', by: -2.5, min: 0, max: 300 }, { delete: 'k1' }] },
  { then: [{ index: { prefix: 'k', fields: ['guest', 'notes.a'], unique: true } }] },
  { then: [{ dropIndex: { prefix: '', fields: ['at'], unique: false } }] },
  { then: [{ patch: 'k4', set: { guest: { at: new Date(0) } }, unset: [['paid'], ['a', 'b']] }] },
  { then: [{ add: 'k2', by: 5n, max: 10n ** 30n }] },
  {
    if: [
      { key: 'k4', equals: values[4] },
      { key: 'k1', absent: false },
      { key: Uint8Array.of(255), absent: true },
    ],
    then: [{ put: 'é', value: 1 }],
    else: {
      if: [{ range: { gte: 'a', lt: 'z' }, digest: hash }],
      else: { if: [{ key: 'k0', digest: hash }] },
    },
  },
];

export const transactions = transactionsJson.map(parseTransaction);

const parent = hash as CutId;
const place = { slot: 300, parent, round: 1, seat: feed };
const member = { publicKey, name: 'van-2', weight: 3 };
const heads = [feed, feedIdOf(hash)].map((id) => ({ feed: id, seq: 70_000, hash }));

export const loan = {
  seat: feed,
  number: 2,
  holder: feedIdOf(sha256('holder')),
  isReturned: false,
};
export const outcomes = [
  committed,
  rejected(textReason('"k" must be absent')),
  rejected({ code: 'must-be-absent', key: 'dk', held: '1' }),
  committedBy(2),
];
export const page: Row[] = [
  ['H', signature],
  ['dk\xff', secret],
];
const mark = { slot: 300, cut: parent, digest: hash };

const { read, write } = parseSpec('ring:2');
export const quorum: QuorumChoice = {
  shape: 'gates',
  spec: 'ring:a,b',
  seats: heads.map((head) => ({ feed: head.feed, weight: 1 })),
  read,
  write,
};

export const records: FeedRecord[] = [
  { kind: 'genesis', rule: 'plurality', nonce: hash, ...member },
  { kind: 'admit', ...member, role: 'writer', inviter: feed, voucher: signature },
  { kind: 'barrier' },
  { kind: 'ready' },
  { kind: 'vote', ...place, cut: makeCut(parent, heads) },
  { kind: 'confirm', ...place, cutId: parent },
  { kind: 'pass', ...place },
  { kind: 'remove', member: feed },
  { kind: 'set aside', member: feed },
  { kind: 'weight', member: feed, weight: 300 },
  { kind: 'role', member: feed, role: 'reader' },
  { kind: 'dynamic', awayAfterSlots: 50 },
  { kind: 'quorum', choice: quorum },
  { kind: 'loan', ...loan },
  ...transactions.map((t) => ({ kind: 'transaction' as const, bytes: encodeTransaction(t) })),
];

export const blocks = [
  records.slice(0, 1),
  records.slice(1, 13),
  records.slice(13, 14),
  records.slice(14),
].map((some) =>
  Block.sign({ feed, seq: 2, clock: 500, previous: hash, follows: heads }, some, signer),
);

export const frames: Frame[] = [
  { kind: 'goodbye' },
  { kind: 'goodbye', error: new RefusedError('Not a member.') },
  { kind: 'introduce', chain: [{ publicKey, inviter: feed, signature }] },
  { kind: 'join', secret, name: 'van-2', declinesWeight: true },
  { kind: 'hello', heads: [{ feed, seq: 3, hashPrefix: hash.slice(0, 16) }] },
  { kind: 'blocks', blocks: blocks.slice(0, 2) },
  { kind: 'credit', bytes: 1 << 20 },
  { kind: 'ask' },
  { kind: 'answer' },
  { kind: 'key', key: { secret: new Uint8Array(32), era: space } },
  {
    kind: 'addresses',
    hints: [{ feed, address: 'ws://127.0.0.1:7447', sinceMs: 2 ** 41, ward: 'east' }],
  },
  { kind: 'hello', heads: [], mark },
  { kind: 'mark', mark },
  {
    kind: 'farewell',
    reason: textReason('van-2 has left'),
    applied: 3,
    outcomes: [
      { seq: 3, row: encodeOutcomes({ slot: 300, hashPrefix: '0123456789abcdef', outcomes }) },
    ],
  },
  { kind: 'fetch' },
  { kind: 'poll', asker: feed, run: feed, serial: 9, lifeMs: 70_000 },
  {
    kind: 'reply',
    run: feed,
    serial: 9,
    report: {
      member: feed,
      decidedSlot: 299,
      seats: [feed],
      cast: [{ ...place, kind: 'confirm', cutId: parent }],
    },
  },
  { kind: 'extension', name: 'files', bytes: secret },
  { kind: 'held', heads: [{ feed, seq: 7 }] },
  { kind: 'offer', slot: 300, dropped: [{ feed, seq: 7 }] },
  { kind: 'want', from: 'dk\x00', digest: hash },
  { kind: 'page' },
  { kind: 'page', rows: page },
  { kind: 'packed', bytes: deflateRawSync(Uint8Array.of(5, 9)) },
  { kind: 'direct', heads: [{ feed, seq: 7, hashPrefix: hash.slice(0, 16) }] },
];
