// What comes from a carrier, a relay or its clients, and the addresses of those.
import { deepStrictEqual, ok } from 'node:assert';
import { Signer } from '../../src/base/crypto.ts';
import { systemEnvironment } from '../../src/base/environment.ts';
import {
  DamagedError,
  InvalidInputError,
  ProtocolError,
  RefusedError,
  VersionError,
} from '../../src/base/errors.ts';
import { Inventory } from '../../src/sync/mailbox/inventory.ts';
import { parseMailboxAddress } from '../../src/sync/mailbox-address.ts';
import { labelled, readLabel } from '../../src/sync/parcels/label.ts';
import { decodeLetter, encodeLetter } from '../../src/sync/parcels/letter.ts';
import { unwrap, wrap } from '../../src/sync/parcels/wrapping.ts';
import {
  decodeReply,
  decodeRequest,
  encodeReply,
  encodeRequest,
} from '../../src/sync/relay/messages.ts';
import { fuzzDecoder } from './fuzz.ts';
import { seed, space } from './samples.ts';

const signer = new Signer(seed);
const { publicKey } = signer;
const secret = new Uint8Array(32).fill(7);
const place = { box: 'ab'.repeat(8), number: 3 };
const letter = {
  publicKey,
  chain: [],
  heads: [],
  mark: undefined,
  era: space,
  report: undefined,
  isPlea: true,
  farewell: undefined,
  blocks: [],
  pages: ['cd'.repeat(16)],
};
const contents = encodeLetter(letter, place, secret, signer);
const body = wrap(contents, place, { secret, recipients: [publicKey] }, systemEnvironment);
const { label, bytes } = labelled(place, body);

fuzzDecoder('labels', {
  samples: [bytes],
  decode: readLabel,
  refusals: [ProtocolError, VersionError],
  use: (read) => deepStrictEqual(read, label),
});

fuzzDecoder('sealed parcels', {
  cases: 500,
  samples: [body],
  decode: (input) =>
    unwrap(input, label, { seed, held: undefined }) ?? Promise.reject(new RefusedError('locked')),
  refusals: [ProtocolError, RefusedError],
  use: (opened) => ok(Buffer.from(contents).equals(opened.contents)),
});

fuzzDecoder('letters', {
  samples: [contents],
  decode: (input) => decodeLetter(input, label, secret),
  refusals: [ProtocolError, VersionError],
  use: (read) => deepStrictEqual(read, letter),
});

const receipt = '01'.repeat(8);

fuzzDecoder("a relay's requests", {
  samples: [
    encodeRequest({ kind: 'list', box: label.box, cursor: 9 }, receipt),
    encodeRequest({ kind: 'get', label }, receipt),
    encodeRequest({ kind: 'put', bytes: secret }, receipt),
  ],
  decode: decodeRequest,
  refusals: [ProtocolError],
  use: (read) => deepStrictEqual(decodeRequest(encodeRequest(...read)), read),
});

fuzzDecoder("a relay's replies", {
  samples: [
    encodeReply(
      { kind: 'listing', cursor: 1, items: [{ label, size: 9, isGone: false }] },
      receipt,
    ),
    encodeReply({ kind: 'done', bytes: secret }, receipt),
    encodeReply({ kind: 'failed', error: new RefusedError('No.') }, receipt),
  ],
  decode: decodeReply,
  refusals: [ProtocolError],
  use: (read) => deepStrictEqual(decodeReply(encodeReply(...read))[0].kind, read[0].kind),
});

const inventory = new Inventory();
inventory.strays.set(label.id, 5);
inventory.plea = { cause: label.id, atMs: 9 };

fuzzDecoder("a mailbox's row", {
  samples: [inventory.encode()],
  decode: Inventory.decode,
  refusals: [DamagedError],
  use: (read) => deepStrictEqual(Inventory.decode(read.encode()), read),
});

fuzzDecoder("mailboxes' addresses", {
  samples: [
    'file:///mnt/a b/c%20d',
    's3://bucket/a/b?region=x&endpoint=http://127.0.0.1:1',
    `relay://qrl_${'a'.repeat(64)}@127.0.0.1:1`,
  ],
  decode: (input) => parseMailboxAddress(input.toString()),
  refusals: [InvalidInputError],
  use: ({ address }) => ok(/^(file|s3|relays?):\/\//.test(address)),
});
