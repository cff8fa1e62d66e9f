// A pull is `ask`, then `give`. A push is an `offer` to be asked, so both go by the taker's load as it now is.
import { resourceNames } from './fit.ts';
import { maxMovesAtOnce, type QueueReport } from './moves.ts';

export interface Move {
  readonly id: string;
  /** The ticket's version once the move is committed. */
  readonly version: number;
  readonly bypassed: number;
}

export type MigrationMessage = { readonly sender: QueueReport } & (
  | { readonly type: 'offer' | 'decline' | 'ask' }
  | { readonly type: 'give'; readonly moves: readonly Move[] }
);

type Fields = Readonly<Record<string, unknown>>;

const isObject = (value: unknown): value is Fields => typeof value === 'object' && value !== null;

const hasNumbers = (value: unknown, names: readonly string[]): value is Fields =>
  isObject(value) && names.every((name) => Number.isFinite(value[name]));

function isReportOf(worker: string, value: unknown): boolean {
  if (!isObject(value)) return false;
  const { profile, load, firstBypassed = 0 } = value;
  return (
    hasNumbers(profile, [...resourceNames, 'speed']) &&
    profile.id === worker &&
    typeof profile.platform === 'string' &&
    Array.isArray(profile.labels) &&
    Array.isArray(profile.allows) &&
    hasNumbers(load, ['waiting', 'running']) &&
    hasNumbers(load.free, resourceNames) &&
    hasNumbers(load.demand, resourceNames) &&
    Number.isFinite(firstBypassed)
  );
}

export function isMigrationMessage(from: string, value: unknown): value is MigrationMessage {
  if (!isObject(value) || !isReportOf(from, value.sender)) return false;
  const { type, moves } = value;
  if (type !== 'give') return type === 'offer' || type === 'decline' || type === 'ask';
  return (
    Array.isArray(moves) &&
    moves.length <= maxMovesAtOnce &&
    moves.every((move) => hasNumbers(move, ['version', 'bypassed']) && typeof move.id === 'string')
  );
}
