import { expect, test } from 'vitest';
import { Reader, Writer } from '../../base/codec.ts';
import { readGates, writeGates } from './gate-codec.ts';
import { gatedSystem } from './gated.ts';
import { recommend } from './recommend.ts';
import { parseSpec } from './spec.ts';

const voters = [...'abcd'].map((name, index) => ({ name, weight: index === 0 ? 2 : 1 }));

// The survey numbers a grid by rows and a tree by levels. A spec lists a tree's members depth first.
const tree = 'tree:3x3:1,2,5,6,7,3,8,9,10,4,11,12,13';
const hgrid = 'hgrid:2x2,2x2:1,5,2,6,9,13,10,14,3,7,4,8,11,15,12,16';

test.each([
  ['grid:3x4', '1,6,3,12 9,10,11,4', '1,5,9,6,3,12 5,2,7,4,8,12'],
  ['hqc:3x3:r=1,2:w=3,2', '1,4 6,7 2,8', '1,2,3,4,5,6 1,2,3,7,8,9 4,5,6,7,8,9'],
  ['hqc:3x3', '1,2,4,5 2,3,7,8', '1,2,4,5 2,3,7,8 5,6,7,9'],
  [hgrid, '1,6,7,8 1,2,11,12 9,14,15,16', '1,5,6,7,8,10,14'],
  [`${tree}:r=1,2:w=3,2`, '1 2,3 3,4 4,5,6 4,8,10', '1,2,3,5,6,8,9'],
  [`${tree}:r=2,2:w=2,2`, '1,2,3 1,3,4', '1,2,3 1,4,5,6 2,4,6,7,12,13'],
  ['coterie:1,2,3,4/3,4,5,6/2,3,5,6:1,3,5/2,4,6', '1,3,5 2,4,6', '1,2,3,4 2,3,5,6'],
])(
  "the survey's sample quorums of %s are quorums, with no member to spare",
  (spec, reads, writes) => {
    const { isReadQuorum, isQuorum } = gatedSystem(parseSpec(spec));
    for (const [sets, isEnough] of [
      [reads, isReadQuorum],
      [writes, isQuorum],
    ] as const) {
      for (const set of sets.split(' ').map((text) => text.split(','))) {
        expect(isEnough(set)).toBe(true);
        expect(set.filter((spare) => isEnough(set.filter((one) => one !== spare)))).toEqual([]);
      }
    }
  },
);

test.each([
  ['rowa', 'rowa:a,b,c,d'],
  [' Grid : 2x3 ', 'grid:2x3:a,b,c,d'],
  ['hqc:2x2:w=2,2', 'hqc:2x2:a,b,c,d:w=2,2'],
  ['sites:2/1/1', 'sites:a,b/c/d'],
  ['weighted:w=4', 'weighted:a=2,b=1,c=1,d=1:w=4'],
  ['weighted:3,1,1,0', 'weighted:a=3,b=1,c=1,d=0'],
  ['dspace:ratio=2', 'dspace:a,b,c,d:ratio=2'],
  ['primary:c', 'primary:c'],
])('in a space, %s is %s', (spec, text) => {
  const rule = parseSpec(spec, voters);
  expect(rule.text).toBe(text);
  expect(parseSpec(text)).toMatchObject({
    members: rule.members,
    read: rule.read,
    write: rule.write,
  });
});

test.each(['majority:3', 'majority:5', 'sites:1/1', 'weighted:1,1'])(
  '%s does not fit four voters',
  (spec) => {
    expect(() => parseSpec(spec, voters)).toThrow('the space has 4 voters: a, b, c and d');
  },
);

test('gates survive their encoding, and those that are shared are written once', () => {
  const { members, read, write } = parseSpec('tree:8x2:w=5,2');
  const bytes = writeGates(new Writer(), { read, write }, members.length).finish();
  const gates = readGates(new Reader(bytes, 'gates'), members.length);
  expect(writeGates(new Writer(), gates, members.length).finish()).toEqual(bytes);
  expect(gatedSystem({ members, ...gates }).pick('write', () => 1)).toEqual(
    gatedSystem({ members, read, write }).pick('write', () => 1),
  );
  expect(bytes.length).toBeLessThan(100_000);
});

test.each([
  ['alike members', { uptimes: [0.9, 0.9, 0.9, 0.9, 0.9] }, 'majority:a,b,c,d,e'],
  ['one that is far steadier', { uptimes: [0.9999, 0.6, 0.6, 0.6, 0.6] }, 'primary:a'],
  ['two that are seldom there', { uptimes: [0.9, 0.9, 0.9, 0.3, 0.3] }, 'majority:a,b,c'],
  ['nothing but reads', { readShare: 1 }, 'rowa:a,b,c,d,e'],
  ['a modest target', { target: 0.95 }, 'majority:a,b,c'],
  [
    'three in one site',
    { uptimes: [1, 1, 1, 0.9, 0.9], sites: [{ members: [0, 1, 2], up: 0.9 }] },
    'majority:a,d,e',
  ],
])('with %s, the recommendation is the one to expect', (_, given, spec) => {
  const usual = { members: [...'abcde'], uptimes: new Array(5).fill(0.9), sites: [], readShare: 0 };
  const [chosen] = recommend({ ...usual, ...given });
  expect(parseSpec(chosen?.spec ?? '').members).toEqual(parseSpec(spec).members);
  expect(chosen?.writeSize).toBe(gatedSystem(parseSpec(spec)).pick('write', () => 1)?.length);
});
