// The space is halved in one fixed order: by platform, by each resource in turn, and last along the
// virtual axis. A halving is a split only if there are workers on both sides of it. So the zones
// depend on nothing but who is alive, and no join or takeover has to be agreed on.
import { resourceNames } from '../../scheduling/fit.ts';
import type { Profile, Query, Resources } from '../../scheduling/types.ts';

/** A point, as one bit for each halving. The number of a halving is its level. */
export type Key = readonly [category: number, resources: number, virtual: number, tie: number];

/** The least and the greatest coordinate on each axis, both included. */
export interface Box {
  readonly low: readonly number[];
  readonly high: readonly number[];
}

export const wordBits = 30;
export const wordSpan: number = 2 ** wordBits;
export const keyBits: number = 4 * wordBits;

const resourceBits = 10;
const platformPartBits = 15;
/** The category, the three resources, the virtual axis, and a hash of the id that breaks its ties. */
const axisBits = [wordBits, resourceBits, resourceBits, resourceBits, wordBits, wordBits];
const greatest = axisBits.map((bits) => 2 ** bits - 1);
/** Larger amounts share the last coordinate. */
const axisEnds: Resources = { cpus: 2 ** 10, memoryMb: 2 ** 24, diskMb: 2 ** 30 };

const halvings = Array.from({ length: keyBits }, (_, level) => {
  const word = Math.floor(level / wordBits);
  const bit = level % wordBits;
  return word === 1
    ? { axis: 1 + (bit % 3), width: 2 ** (resourceBits - 1 - Math.floor(bit / 3)) }
    : { axis: word === 0 ? 0 : word + 2, width: 2 ** (wordBits - 1 - bit) };
});

export function axisAt(level: number): number {
  return halvings[level]?.axis ?? 0;
}

function isUpperAt(key: Key, level: number): boolean {
  const word = key[Math.floor(level / wordBits)] ?? 0;
  return ((word >>> (wordBits - 1 - (level % wordBits))) & 1) === 1;
}

/** The first halving that parts them, or `keyBits` if none does. */
export function levelBetween(a: Key, b: Key): number {
  for (let word = 0; word < a.length; word++) {
    const difference = (a[word] ?? 0) ^ (b[word] ?? 0);
    if (difference !== 0) return word * wordBits + Math.clz32(difference) - (32 - wordBits);
  }
  return keyBits;
}

export function keyOf(profile: Profile, virtualFraction: number): Key {
  const [category, resources, virtual] = keyFor(profile, profile.platform, virtualFraction);
  return [category, resources, virtual, hash(profile.id, wordBits)];
}

export function keyFor(amounts: Resources, platform: string, virtualFraction: number): Key {
  const coordinates = coordinatesOf(amounts, 0);
  let resources = 0;
  for (let bit = resourceBits - 1; bit >= 0; bit--)
    for (const coordinate of coordinates) resources = (resources << 1) | ((coordinate >> bit) & 1);
  return [categoriesOf(platform)[0], resources, Math.floor(virtualFraction * wordSpan), 0];
}

/** Holds every worker that matches, and may hold others. */
export function regionOf({ min = {}, max = {}, platform }: Query): Box {
  const [first, last] = platform === undefined ? [0, wordSpan - 1] : categoriesOf(platform);
  return {
    low: [first, ...coordinatesOf(min, 0), 0, 0],
    high: [last, ...coordinatesOf(max, Number.POSITIVE_INFINITY), wordSpan - 1, wordSpan - 1],
  };
}

/** Whether the region meets the cell that holds `key` after that many halvings. */
export function cellMeets(key: Key, depth: number, region: Box): boolean {
  // No query bounds the virtual axis.
  const { low, high } = boxAround(key, Math.min(depth, 2 * wordBits), () => true);
  return low.every(
    (least, axis) =>
      least <= (region.high[axis] ?? 0) && (high[axis] ?? 0) >= (region.low[axis] ?? 0),
  );
}

export function zoneOf(key: Key, splitLevels: readonly number[]): Box {
  return boxAround(key, keyBits, (level) => splitLevels.includes(level));
}

export function pointOf(key: Key): readonly number[] {
  return boxAround(key, keyBits, () => true).low;
}

function boxAround(key: Key, depth: number, isSplit: (level: number) => boolean): Box {
  const corner = greatest.map(() => 0);
  const low = [...corner];
  const high = [...greatest];
  for (let level = 0; level < depth; level++) {
    const { axis, width } = halvings[level] ?? { axis: 0, width: 0 };
    const middle = (corner[axis] ?? 0) + width;
    if (isUpperAt(key, level)) {
      corner[axis] = middle;
      if (isSplit(level)) low[axis] = middle;
    } else if (isSplit(level)) high[axis] = middle - 1;
  }
  return { low, high };
}

function coordinatesOf(amounts: Partial<Resources>, otherwise: number): number[] {
  return resourceNames.map((name) => {
    const share = Math.log1p(Math.max(0, amounts[name] ?? otherwise)) / Math.log1p(axisEnds[name]);
    return Math.floor(Math.min(1, share) * (2 ** resourceBits - 1));
  });
}

/** The system comes before the architecture, so that `linux` is one range. A collision costs hops. */
function categoriesOf(platform: string): [first: number, last: number] {
  const [system = '', architecture] = platform.split('-');
  const first = hash(system, platformPartBits) << platformPartBits;
  if (architecture === undefined) return [first, first + 2 ** platformPartBits - 1];
  const category = first + hash(architecture, platformPartBits);
  return [category, category];
}

/** FNV-1a. Workers that hashed differently would not find each other's platforms. */
function hash(text: string, bits: number): number {
  let sum = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) sum = Math.imul(sum ^ text.charCodeAt(i), 0x01000193);
  return sum >>> (32 - bits);
}
