import { isAmount, isListOf, isRecord } from '../../../base/shapes.ts';
import { isSighting } from '../../scheduling/shapes.ts';
import type { Sighting } from '../../scheduling/types.ts';
import { type Key, keyBits, wordSpan } from './space.ts';

export const linksPerSplit = 4;

export interface Peer extends Sighting {
  /** Its virtual coordinate is drawn anew at each start, which tells one run from the next. */
  readonly key: Key;
  /** Rises with each report that the worker makes of itself. */
  readonly beat: number;
}

/** Ages travel, not times, as the workers' clocks have nothing in common. */
export interface Report {
  readonly peer: Peer;
  readonly ageMs: number;
}

/** The aggregated load of one side of a split. */
export interface Tally {
  readonly workers: number;
  readonly backlog: number;
}

export interface Side {
  readonly level: number;
  readonly tally: Tally;
  readonly tallyAgeMs: number;
  readonly reports: readonly Report[];
}

export interface Answer {
  readonly kind: 'answer';
  readonly visit: number;
  readonly peer: Peer;
  /** The far side of each split that was asked for. */
  readonly sides: readonly Side[];
}

export type Message =
  | { readonly kind: 'heartbeat' | 'welcome'; readonly sides: readonly Side[] }
  | { readonly kind: 'join'; readonly peer: Peer; readonly hops: number }
  /** Tells of a new split. The recipient passes it on across its own splits from that level on. */
  | { readonly kind: 'split'; readonly report: Report; readonly fromLevel: number }
  | { readonly kind: 'visit'; readonly visit: number; readonly fromLevel: number }
  | Answer;

export function isMessage(value: unknown): value is Message {
  if (!isRecord(value)) return false;
  switch (value.kind) {
    case 'heartbeat':
    case 'welcome':
      return isListOf(value.sides, isSide, keyBits + 1);
    case 'join':
      return isPeer(value.peer) && isAmount(value.hops);
    case 'split':
      return isReport(value.report) && isLevel(value.fromLevel);
    case 'visit':
      return isAmount(value.visit) && isLevel(value.fromLevel);
    case 'answer':
      return isAmount(value.visit) && isPeer(value.peer) && isListOf(value.sides, isSide, keyBits);
    default:
      return false;
  }
}

function isSide(value: unknown): boolean {
  return (
    isRecord(value) &&
    isLevel(value.level) &&
    isRecord(value.tally) &&
    isAmount(value.tally.workers) &&
    value.tally.workers >= 1 &&
    isAmount(value.tally.backlog) &&
    isAmount(value.tallyAgeMs) &&
    isListOf(value.reports, isReport, linksPerSplit)
  );
}

function isReport(value: unknown): boolean {
  return isRecord(value) && isAmount(value.ageMs) && isPeer(value.peer);
}

function isPeer(value: unknown): boolean {
  return (
    isSighting(value) &&
    isAmount(value.beat) &&
    isListOf(value.key, isWord) &&
    value.key.length === 4
  );
}

function isLevel(value: unknown): boolean {
  return isAmount(value) && Number.isInteger(value) && value <= keyBits;
}

function isWord(value: unknown): boolean {
  return isAmount(value) && Number.isInteger(value) && value < wordSpan;
}
