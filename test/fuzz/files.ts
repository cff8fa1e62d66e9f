// What members say to each other about files.
import { deepStrictEqual, ok } from 'node:assert';
import { ProtocolError, VersionError } from '../../src/base/errors.ts';
import { decodeBranches, encodeBranches } from '../../src/files/chunks/content.ts';
import { resolutionOf } from '../../src/files/metadata/settling.ts';
import { isVersion } from '../../src/files/metadata/version.ts';
import { decodeMessage, encodeMessage } from '../../src/files/transfer/messages.ts';
import {
  decodeCrate,
  decodeNote,
  encodeCrate,
  encodeNote,
} from '../../src/files/transfer/notes.ts';
import { statOf } from '../../src/files/tree.ts';
import { fuzzDecoder } from './fuzz.ts';

const hash = 'ab'.repeat(32);
const [content, id, chunk] = [`${hash}.1.500000`, 'cd'.repeat(16), Buffer.from('a chunk')];

function roundTrips<T>(
  name: string,
  encode: (value: T) => Uint8Array,
  decode: (bytes: Uint8Array) => T,
  values: T[],
) {
  fuzzDecoder(name, {
    cases: 500,
    samples: values.map(encode),
    decode,
    refusals: [ProtocolError, VersionError],
    use: (value) => deepStrictEqual(decode(Buffer.from(encode(value))), value),
  });
}

roundTrips('messages about files', encodeMessage, decodeMessage, [
  { kind: 'hello' },
  { kind: 'want', hashes: [hash] },
  { kind: 'chunks', chunks: [chunk, undefined] },
  { kind: 'gained', contents: [content] },
]);
roundTrips('notes about files', encodeNote, decodeNote, [
  { kind: 'manifest', atMs: 5, contents: [content], crates: [{ id, hashes: [hash] }] },
  { kind: 'plea', ids: [id] },
  { kind: 'holding', member: 'ef'.repeat(8), isFirst: true, marks: ['01'.repeat(8)] },
]);
roundTrips('crates', encodeCrate, decodeCrate, [[chunk, chunk]]);
roundTrips(
  'lists of chunks',
  encodeBranches,
  (bytes) => decodeBranches(bytes, { hash, depth: 1, size: 300 }),
  [[100, 200].map((size) => ({ hash, depth: 0, size }))],
);

const version = { id: '0mjf00000abcdef01', by: 'ef'.repeat(8), atMs: 5, after: ['x'] };

fuzzDecoder('versions of files', {
  cases: 1_000,
  isJson: true,
  samples: [
    { ...version, kind: 'file', content, modifiedMs: 1, properties: { a: 'b' } },
    { ...version, kind: 'link', target: '..', movedFrom: 'a', conflictOf: 'b' },
  ].map((sample) => JSON.stringify(sample)),
  decode(input) {
    const value = JSON.parse(String(input));
    return isVersion(value) ? value : Promise.reject(new SyntaxError());
  },
  refusals: [SyntaxError],
  use: (read) => ok(statOf('a', read).size >= 0 && resolutionOf(read, read) === 'outdated'),
});
