import { InvalidInputError, LimitError } from '../../base/errors.ts';
import { grouped } from '../../base/words.ts';
import { Random } from '../../sim/world/random.ts';
import { upTo } from '../lists.ts';
import { type Contact, traceLimits } from './trace.ts';

export type PatternName = 'pairs' | 'ring' | 'hub' | 'shifts' | 'sites';

export interface Pattern {
  readonly name: PatternName;
  readonly devices: number;
  /** Contacts an hour for the average device. */
  readonly rate: number;
  readonly seconds: number;
  readonly seed: number;
}

const hour = 3600;
const teams = 3;
const shiftSeconds = 8 * hour;
const handoverSeconds = hour / 2;
const visitChance = 0.03;

type PickPair = (devices: readonly number[], random: Random, time: number) => number[];

const pickers: Record<PatternName, PickPair> = {
  pairs: anyTwo,
  ring(devices, random) {
    const device = random.pick(devices);
    return [device, (device + 1) % devices.length];
  },
  hub: (devices, random) => [0, random.integer(1, devices.length - 1)],
  shifts(devices, random, time) {
    const onDuty = [time, time + handoverSeconds].map((t) => Math.floor(t / shiftSeconds) % teams);
    return anyTwo(
      devices.filter((device) => onDuty.includes(device % teams)),
      random,
    );
  },
  sites(devices, random) {
    const device = random.pick(devices);
    const isVisit = random.chance(visitChance);
    const others = devices.filter(
      (other) => other !== device && (other % teams !== device % teams) === isVisit,
    );
    return [device, random.pick(others)];
  },
};

function anyTwo(devices: readonly number[], random: Random): number[] {
  const device = random.pick(devices);
  return [device, random.pick(devices.filter((other) => other !== device))];
}

/** Contacts come at random times. Each takes up its whole minute, so some are simultaneous. */
export function generateContacts({ name, devices, rate, seconds, seed }: Pattern): Contact[] {
  const fewest = name === 'shifts' || name === 'sites' ? 2 * teams : 2;
  if (devices < fewest || devices > traceLimits.devices) {
    throw new InvalidInputError(
      `--devices must be from ${fewest} to ${traceLimits.devices} for the ${name} pattern.`,
    );
  }
  const meanGap = hour / ((rate * devices) / 2);
  if (seconds / meanGap > traceLimits.contacts) {
    throw new LimitError(
      `That makes more than ${grouped(traceLimits.contacts)} contacts. Lower --rate or --duration.`,
    );
  }
  const random = new Random(seed);
  const all = upTo(devices);
  const contacts: Contact[] = [];
  for (
    let time = random.exponential(meanGap);
    time < seconds;
    time += random.exponential(meanGap)
  ) {
    const [a, b] = random.shuffled(pickers[name](all, random, time));
    contacts.push({ time: 60 * Math.floor(time / 60), a: `d${a}`, b: `d${b}` });
  }
  if (contacts.length === 0) {
    throw new InvalidInputError('No devices meet in that time. Raise --rate or --duration.');
  }
  return contacts;
}
