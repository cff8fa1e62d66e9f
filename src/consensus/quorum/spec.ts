// A rule as text: KIND:PART:PART…, where a part is a shape, the members, or NAME=VALUE.
import { InvalidInputError, LimitError } from '../../base/errors.ts';
import { formatBytes, limits } from '../../base/limits.ts';
import { listed, quoted } from '../../base/words.ts';
import {
  allOf,
  anyOf,
  atLeast,
  chunksOf,
  type Gate,
  levels,
  mostOf,
  type QuorumRule,
} from './gates.ts';
import { type Candidate, maxLevels, SpecParts } from './spec-parts.ts';
import {
  dSpace,
  type Gates,
  general,
  grid,
  hierarchicalGrid,
  multidimensional,
  ring,
  sites,
  tree,
  treeSize,
} from './structures.ts';
import { maxRatioBits, zonedRule } from './zones.ts';

export interface Spec extends QuorumRule {
  /** With every member named. */
  readonly text: string;
  readonly namesMembers: boolean;
  readonly weights?: readonly number[];
  /** Set if it is a rule for any number of members, which a space keeps as they come and go. */
  readonly follows?: { shape: 'majority' } | { shape: 'zones'; ratioBits: number };
}

type Built = Gates & Partial<Pick<Spec, 'members' | 'weights' | 'follows'>>;

const product = (sizes: readonly number[]): number => sizes.reduce((all, size) => all * size, 1);
const alike = (gate: Gate): Gates => ({ read: gate, write: gate });

const kinds: Record<string, readonly [example: string, build: (parts: SpecParts) => Built]> = {
  majority: [
    'majority:5',
    (parts) => ({ ...alike(mostOf(parts.list())), follows: { shape: 'majority' } }),
  ],
  weighted: [
    'weighted:a=2,b=1,c=1:r=2:w=3',
    (parts) => {
      const weights = parts.valued().map((value) => parts.numbers(value, ',', 0)[0] as number);
      const total = weights.reduce((sum, weight) => sum + weight, 0);
      const most = Math.floor(total / 2) + 1;
      const [[r], [w]] = [parts.setting('r', 1) ?? [], parts.setting('w', 1) ?? []];
      const write = w ?? most;
      const read = r ?? (w === undefined ? most : Math.max(1, total - w + 1));
      const gate = (needed: number): Gate => atLeast(needed, [...weights.keys()], weights);
      return read === most && write === most
        ? { ...alike(gate(most)), weights, follows: { shape: 'majority' } }
        : { read: gate(read), write: gate(write), weights };
    },
  ],
  primary: ['primary:a,b,c', (parts) => alike(parts.list()[0] as Gate)],
  rowa: [
    'rowa:3',
    (parts) => {
      const members = parts.list();
      return { read: anyOf(members), write: allOf(members) };
    },
  ],
  ring: ['ring:6', (parts) => ring(parts.list())],
  grid: [
    'grid:3x4, or grid:2x2:a,b,c,-',
    (parts) => {
      const [rows = 0, count = 0] = parts.shape(undefined, 2);
      const cells = parts.fill(rows * count, true);
      const columns = Array.from({ length: count }, (_, column) =>
        Array.from({ length: rows }, (_, row) => cells[row * count + column] ?? '-')
          .filter((name) => name.trim() !== '-')
          .map((name) => parts.place(name)),
      );
      if (columns.some(({ length }) => length === 0)) parts.fail('has a column with no member');
      return grid(columns, parts.members.length < rows * count);
    },
  ],
  sites: [
    'sites:a,b,c/d,e,f/g, or sites:3/3/1',
    (parts) =>
      sites(
        parts
          .next('sites')
          .split('/')
          .map((site) => parts.list(site)),
      ),
  ],
  hqc: [
    'hqc:3x3:r=1,2:w=3,2',
    (parts) => {
      const sizes = parts.shape();
      const write =
        parts.setting('w', sizes.length) ?? sizes.map((size) => Math.floor(size / 2) + 1);
      const read =
        parts.setting('r', sizes.length) ??
        sizes.map((size, level) => size - (write[level] as number) + 1);
      const members = parts.filled(product(sizes));
      return { read: levels(members, sizes, read), write: levels(members, sizes, write) };
    },
  ],
  hgrid: [
    'hgrid:2x2,2x2',
    (parts) => {
      const texts = parts.next('shapes').split(',');
      if (texts.length > maxLevels) parts.fail(`has more than ${maxLevels} levels`);
      const shapes = texts.map((text) => parts.shape(text, 2) as [number, number]);
      return hierarchicalGrid(parts.filled(product(shapes.flat())), shapes);
    },
  ],
  tree: [
    'tree:3x3:r=1,2:w=3,2',
    (parts) => {
      const [height = 0, degree = 0] = parts.shape(undefined, 2);
      const write = parts.setting('w', 2) ?? [height, Math.floor(degree / 2) + 1];
      const read = parts.setting('r', 2) ?? [
        height + 1 - (write[0] as number),
        degree + 1 - (write[1] as number),
      ];
      if (height > maxLevels) parts.fail(`has more than ${maxLevels} levels`);
      if ([read, write].some(([depth = 0, width = 0]) => depth > height || width > degree))
        parts.fail('has quorums that are deeper or wider than the tree');
      const members = parts.filled(treeSize(height, degree));
      return { write: tree(members, degree, write), read: tree(members, degree, read) };
    },
  ],
  general: [
    'general:3x4:a=1,4:b=3,1',
    (parts) => {
      const sizes = parts.shape();
      const [a, b] = [parts.required('a', sizes.length), parts.required('b', sizes.length)];
      return general(parts.filled(product(sizes)), sizes, a, b);
    },
  ],
  dspace: [
    'dspace:9x81, or dspace:a,b,c,d,e:ratio=4',
    (parts) => {
      if (!parts.hasShapeNext) {
        const [ratio = 1] = parts.setting('ratio', 1) ?? [];
        const ratioBits = Math.min(maxRatioBits, Math.round(Math.log2(ratio)));
        parts.list();
        return { ...zonedRule(parts.members, ratioBits), follows: { shape: 'zones', ratioBits } };
      }
      const [size = 0, lines = 0] = parts.shape(undefined, 2);
      return dSpace(chunksOf(parts.filled(size * lines), size));
    },
  ],
  multi: [
    'multi:a=2/0,b=1/1,c=0/2:t=2,2:l=2',
    (parts) => {
      const votes = parts.valued().map((value) => parts.numbers(value, '/', 0));
      const count = votes[0]?.length ?? 0;
      if (votes.some(({ length }) => length !== count))
        parts.fail('has members with different numbers of dimensions');
      return alike(
        multidimensional(votes, parts.required('t', count), parts.required('l', 1)[0] as number),
      );
    },
  ],
  coterie: [
    'coterie:a,b/a,c/b,c,d',
    (parts) => {
      const write = parts.sets(parts.next('quorums'));
      return { write, read: parts.hasMore ? parts.sets(parts.next('read quorums')) : write };
    },
  ],
};

/**
 * Checks only its form: whether it is safe is for `checkIntersection`. `voters` are a live space's.
 * They stand in for members that are left out, or only counted.
 */
export function parseSpec(text: string, voters?: readonly Candidate[]): Spec {
  if (text.length > limits.maxQuorumSpecBytes)
    throw new LimitError(`The rule is longer than ${formatBytes(limits.maxQuorumSpecBytes)}.`);
  const [name = '', ...rest] = text.split(':');
  const kind = name.trim().toLowerCase();
  if (!Object.hasOwn(kinds, kind))
    throw new InvalidInputError(
      `There is no kind of rule named ${quoted(name)}. It is one of ${listed(Object.keys(kinds), 'or')}, as in majority:5.`,
    );
  const [example, build] = kinds[kind] as (typeof kinds)[string];
  const parts = new SpecParts(rest, example, voters);
  const built = build(parts);
  parts.finish();
  const { members, namesMembers } = parts;
  return { members, namesMembers, text: [kind, ...parts.written].join(':'), ...built };
}
