// Nested cells as prefixes of an address. Each bit halves one axis, the axes taking turns level by level.
import type { Profile, Query, Resources } from '../../scheduling/types.ts';

/**
 * The bits of a leaf cell, then bits drawn from the worker's id. Those go on halving the leaf, so
 * any number of identical workers need only a few links each.
 */
export type Address = number;

/** For each axis, the lowest and the highest band that a query touches. */
export type Box = readonly (readonly [number, number])[];

export const axisCount = 4;
export const addressBits = 52;
const levels = 3;
const topBand = 2 ** levels - 1;
const cellBits = axisCount * levels;
const idsPerCell = 2 ** (addressBits - cellBits);
const word = 2 ** 32;

/** Where each band but the first begins: at round figures, since those are what jobs ask for. */
export const edges: Readonly<Record<keyof Resources, readonly number[]>> = {
  cpus: [2, 4, 8, 12, 16, 32, 64],
  memoryMb: [2, 4, 8, 16, 32, 64, 128].map((gb) => gb * 1_024),
  diskMb: [4, 16, 64, 128, 256, 512, 1_024].map((gb) => gb * 1_024),
};
const systems = ['linux', 'darwin', 'win32'];

export function addressOf({ id, platform, cpus, memoryMb, diskMb }: Profile): Address {
  const bands = [
    platformBand(platform),
    bandOf(cpus, edges.cpus),
    bandOf(memoryMb, edges.memoryMb),
    bandOf(diskMb, edges.diskMb),
  ];
  let cell = 0;
  for (let level = levels - 1; level >= 0; level--)
    for (const band of bands) cell = 2 * cell + ((band >> level) & 1);
  return cell * idsPerCell + hashOf(id, 0x9e3779b1) * 256 + (hashOf(id, 0x85ebca6b) >>> 24);
}

export function boxOf({ min = {}, max = {}, free = {}, platform }: Query): Box {
  const resources = (['cpus', 'memoryMb', 'diskMb'] as const).map((name): [number, number] => [
    // No worker has more unused than it has.
    bandOf(Math.max(min[name] ?? 0, free[name] ?? 0), edges[name]),
    bandOf(max[name] ?? Number.POSITIVE_INFINITY, edges[name]),
  ]);
  if (platform === undefined) return [[0, topBand], ...resources];
  const band = platformBand(platform);
  return [platform.includes('-') ? [band, band] : [band & ~1, band | 1], ...resources];
}

/** How many leading bits agree. It numbers the neighbouring subcell of `a` in which `b` lies. */
export function sharedBits(a: Address, b: Address): number {
  const high = (a / word) ^ (b / word);
  return addressBits - 64 + (high === 0 ? 32 + Math.clz32(a ^ b) : Math.clz32(high));
}

/** Whether the box reaches into the cell that the first `depth` bits of the address name. */
export function overlaps(box: Box, address: Address, depth: number): boolean {
  const cell = Math.floor(address / idsPerCell);
  return box.every(([low, high], axis) => {
    let first = 0;
    let width = topBand + 1;
    for (let bit = axis; bit < Math.min(depth, cellBits); bit += axisCount) {
      width /= 2;
      first += width * ((cell >> (cellBits - 1 - bit)) & 1);
    }
    return first <= high && low < first + width;
  });
}

function bandOf(value: number, starts: readonly number[]): number {
  let band = 0;
  for (const start of starts) if (value >= start) band++;
  return band;
}

/** A system has two bands side by side, for x64 and for the rest. Unknown systems share the last two. */
function platformBand(platform: string): number {
  const dash = platform.indexOf('-');
  const system = systems.indexOf(dash < 0 ? platform : platform.slice(0, dash));
  const isX64 = dash >= 0 && platform.startsWith('x64', dash + 1);
  return 2 * (system < 0 ? systems.length : system) + (isX64 ? 0 : 1);
}

/** It only has to spread ids evenly, and runs for every entry of every message. */
function hashOf(id: string, multiplier: number): number {
  let hash = multiplier;
  for (let index = 0; index < id.length; index++) {
    hash = Math.imul(hash ^ id.charCodeAt(index), multiplier);
    hash ^= hash >>> 15;
  }
  return Math.imul(hash, multiplier) >>> 0;
}
