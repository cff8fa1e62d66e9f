// Ways to spoil a valid input. Most leave it nearly valid, which is what gets past a first check.
import type { Random } from '../../src/sim/world/random.ts';

const edgeBytes = ['00', '01', '7f', '80', 'fc', 'ff', 'fd0000', 'fdffff', 'feffffffff']
  .concat('ffffffffffffff1f00', 'ff0000000000002000', 'ffffffffffffffffff', 'eda080', 'c080')
  .map((hex) => Buffer.from(hex, 'hex'));

const edgeTexts = [
  ...'"\\{}[],:;\t\r\n -.#?/@%\0\ufeff\u2028é😀',
  ...['\r\n', '""', '\\u', '\\ud800', 'null', 'true', '-0', '1e999', '1e-999', '9007199254740993'],
  ...['"__proto__":', '"toJSON":', '{"$literal":', '{"$bigint":"1"}', '{"$bytes":"AQ=="}'],
  '9'.repeat(9_900),
].map((text) => Buffer.from(text));

type Edit = (bytes: Buffer, random: Random, samples: readonly Uint8Array[]) => Uint8Array;

function splice(bytes: Buffer, random: Random, removed: number, inserted: Uint8Array) {
  const at = random.integer(0, bytes.length);
  return Buffer.concat([bytes.subarray(0, at), inserted, bytes.subarray(at + removed)]);
}

function sliceOf(bytes: Uint8Array, random: Random) {
  const start = random.integer(0, bytes.length);
  return bytes.subarray(start, start + random.integer(1, 40));
}

const edits: Edit[] = [
  (bytes, random) => {
    const at = random.integer(0, bytes.length);
    const flipped = Buffer.from(bytes);
    flipped[at] = (flipped[at] ?? 0) ^ (1 << random.integer(0, 7));
    return flipped;
  },
  (bytes, random) => splice(bytes, random, 1, random.bytes(1)),
  (bytes, random) => splice(bytes, random, 1, random.pick(edgeBytes)),
  (bytes, random) => splice(bytes, random, random.integer(0, 1), random.pick(edgeTexts)),
  (bytes, random) => splice(bytes, random, random.integer(1, 8), Buffer.of()),
  (bytes, random) => splice(bytes, random, 0, sliceOf(bytes, random)),
  (bytes, random, samples) => {
    const graft = sliceOf(random.pick(samples), random);
    return splice(bytes, random, graft.length, graft);
  },
  (bytes, random) => bytes.subarray(0, random.integer(0, bytes.length)),
];

/** Differs from `original`. `samples` lend it pieces. */
export function mutate(original: Uint8Array, random: Random, samples = [original]): Buffer {
  let bytes = Buffer.from(original);
  do bytes = Buffer.from(random.pick(edits)(bytes, random, samples));
  while (random.chance(0.35) || bytes.equals(original));
  return bytes;
}

const deeply = (levels: number) => `${'['.repeat(levels)}${']'.repeat(levels)}`;

const oddJson = [
  ...['null', 'true', '0', '-0', '-1', '0.5', '1e308', '1e999', '9007199254740993', '""', '"k"'],
  ...['"\\ud800"', '"\\u0000"', '[]', '{}', '[[]]', '{"__proto__":1}', '{"toJSON":1}'],
  ...['{"$bytes":""}', '{"$bytes":"/w=="}', '{"$bytes":"A"}', '{"$date":"soon"}', '{"$literal":1}'],
  ...['{"$date":"+275760-09-13T00:00:00.000Z"}', '{"$literal":{"$literal":{"$bigint":"1"}}}'],
  ...['{"$bigint":"-0"}', '{"$bigint":"-7"}', `{"$bigint":"${'9'.repeat(9_900)}"}`],
  ...[`"${'k'.repeat(4_097)}"`, deeply(99), deeply(101), deeply(20_000)],
];

/** Swaps one string, number or word for an odd value, so that the text most likely stays JSON. */
export function mutateJson(original: Uint8Array, random: Random): Buffer {
  const text = Buffer.from(original).toString();
  const leaves = [...text.matchAll(/"(?:[^"\\]|\\.)*"|-?\d[\d.e+-]*|true|false|null/g)];
  if (leaves.length === 0) return mutate(original, random);
  const { index, 0: leaf } = random.pick(leaves);
  const other = random.chance(0.3) ? random.pick(leaves)[0] : random.pick(oddJson);
  return Buffer.from(text.slice(0, index) + other + text.slice(index + leaf.length));
}
