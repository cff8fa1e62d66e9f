import { Readable } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { upTo } from '../lists.ts';
import { type ParseOptions, parseTrace } from './parse-trace.ts';
import { generateContacts, type PatternName } from './patterns.ts';
import { readTrace } from './read-trace.ts';
import { planTrace } from './trace.ts';

const parse = (text: string, options?: ParseOptions) => parseTrace(text, 'trace', options);
const expected = [
  { time: 60, a: 'van', b: 'desk' },
  { time: 120, a: 'desk', b: 'Zoë' },
];

describe('reading a trace', () => {
  it.each([
    ['spaces', '  60  van desk\n120\tdesk Zoë'],
    ['tabs, then spaces', '60\tvan\tdesk\n120 desk Zoë\n'],
    ['commas and CRLF', 'time,a,b\r\n60, van, desk\r\n120,"desk","Zoë"\r\n'],
    ['semicolons from a spreadsheet', 'sep=;\nZeit;Wer;Wen\n60,0;van;desk\n;;\n120;desk;Zoë\n'],
    ['comments and a title', '# by radio\nWard contacts 2030\n\n60 van desk\n% gap\n120 desk Zoë'],
    ['extra columns', '60,van,desk,"near; 2, m"\n120,desk,Zoë,far'],
    ['unsorted rows', '120 desk Zoë\r60 van desk\r'],
    ['named columns in another order', ',source,target,timestamp\n0,van,desk,60\n1,desk,Zoë,120'],
    ['a unit in the header', 'time (min),from,to\n1,van,desk\n2,desk,Zoë'],
    ['dates', '1970-01-01T00:01:00Z,van,desk\n1970-01-01T01:02:00.000+01:00,desk,Zoë'],
    ['dates with a space', '1970-01-01 00:01:00 van desk\n1970-01-01 00:02 desk Zoë'],
    ['decomposed accents', '60 van desk\n120 desk Zoe\u0308'],
  ])('takes %s', (_, text) => {
    expect(parse(text).contacts).toEqual(expected);
  });

  it('takes the columns and the unit that it is given', () => {
    const options = { columns: [2, 0, 1], timeUnit: 'ms' } as const;
    expect(parse('van desk 60000\ndesk Zoë 120000', options).contacts).toEqual(expected);
  });

  it('says which lines it skipped', () => {
    expect(parse('Ward\ntime a b\n1 a b').notes).toEqual([expect.stringMatching(/line 1 .*Ward/)]);
  });

  it('doubts times that may not be seconds', () => {
    expect(parse('47485.1 a b\n47485.9 a b').notes).toEqual([expect.stringMatching(/--time-unit/)]);
    expect(parse('1 a b\n700 a b\n1.460 a b').notes).toEqual([expect.stringMatching(/thousands/)]);
  });

  it('takes names that differ only in their kind of space as one', () => {
    expect(parse('1,van\u00a01,b').contacts[0]?.a).toBe('van 1');
  });

  it.each(['utf8', 'utf16le'] as const)('takes %s with a byte-order mark', async (encoding) => {
    const bytes = Buffer.from('\ufeff60 van desk\n120 desk Zoë\n', encoding);
    expect((await readTrace(Readable.from([bytes]))).contacts).toEqual(expected);
  });

  it.each([
    ['', /no contacts/],
    ['time,a,b\n', /no contacts/],
    ['1 a b\n\n2 a', /Line 3 .*not a contact/],
    ['1 a\n2 a b', /Line 1 .*not a contact/],
    ['soon a b\n2 a b', /Line 1 .*"soon"/],
    ['1,a,b\n#N/A,a,b', /Line 2 .*"#N\/A"/],
    ['2 Jan 2030,a,b', /Line 1 .*dates such as/],
    ['1,a,b\n2,,b', /Line 2 .*not a contact/],
    ['1 a b\n2 a a', /Line 2 .*itself/],
    ['1 a b\n1e999 a b', /Line 2 .*"1e999"/],
    ['2030-02-28 a b\n2030-02-30 a b', /Line 2 .*"2030-02-30"/],
    ['t,a,b\n01/02/2030,a,b', /Line 2 .*dates such as/],
    ['1 a b\n2030-02-01 a b', /Line 2 .*first row has a number/],
    ['1;a;b\n1.200;a;b', /Line 2 .*thousands/],
    ['1900000000000 a b', /Line 1 .*--time-unit/],
    [`1 a ${'b'.repeat(20_000)}`, /Line 1 .*longer/],
    [
      upTo(300)
        .map((row) => `${row} a${row} b${row}`)
        .join('\n'),
      /Line 251 .*500 devices/,
    ],
  ])('refuses bad trace %#', (text, message) => {
    expect(() => parse(text)).toThrow(message);
  });
});

describe('planning a trace', () => {
  const { contacts } = parse('0 d c\n1 a b\n2 b c\n3 b d\n4 a c\n5 b a\n6 c d\n7 b c');

  it('ranks by contacts, and alternates writers through the first half', () => {
    const { names, schedule } = planTrace(contacts, { voters: 3, lost: 0, writeEvery: 2 });
    expect(names).toEqual(['c', 'b', 'd', 'a']);
    expect(schedule.weights).toEqual([1, 1, 1, 0]);
    expect(schedule.events.slice(0, 5)).toEqual([
      { kind: 'write', time: 0, write: 0, device: 0 },
      { kind: 'sync', time: 0, a: 2, b: 0 },
      { kind: 'sync', time: 1, a: 3, b: 1 },
      { kind: 'write', time: 2, write: 1, device: 1 },
      { kind: 'sync', time: 2, a: 1, b: 0 },
    ]);
    expect(schedule.events).toHaveLength(10);
  });

  it("drops a lost device's contacts, and keeps its vote", () => {
    const plan = planTrace(contacts, { voters: 3, lost: 1, writeEvery: 1 });
    expect(plan).toMatchObject({ contacts: 3, writes: 2, schedule: { weights: [1, 1, 1, 0] } });
  });
});

describe('generating contacts', () => {
  const generate = (name: PatternName, seed = 1) =>
    generateContacts({ name, devices: 6, rate: 10, seconds: 86_400, seed });
  const pairsOf = (name: PatternName) =>
    new Set(generate(name).map(({ a, b }) => [a, b].sort().join()));

  it.each(['pairs', 'ring', 'hub', 'shifts', 'sites'] as const)('%s follows its seed', (name) => {
    const contacts = generate(name);
    expect(contacts).toEqual(generate(name));
    expect(contacts).not.toEqual(generate(name, 2));
    expect(contacts.length / 720).toBeCloseTo(1, 0);
    expect(contacts.every(({ a, b }) => a !== b)).toBe(true);
  });

  it('links only the pairs that the pattern allows', () => {
    expect([pairsOf('pairs').size, pairsOf('ring').size, pairsOf('hub').size]).toEqual([15, 6, 5]);
  });
});
