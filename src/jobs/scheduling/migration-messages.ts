// A pull is `ask`, then `give`. A push is an `offer` to be asked, so both go by the taker's load as it now is.
import { isListOf, isNumber, isRecord, isText } from '../../base/shapes.ts';
import { maxMovesAtOnce, type QueueReport } from './moves.ts';
import { isSighting } from './shapes.ts';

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

function isMove(value: unknown): boolean {
  return isRecord(value) && isText(value.id) && isNumber(value.version) && isNumber(value.bypassed);
}

export function isMigrationMessage(from: string, value: unknown): value is MigrationMessage {
  if (!isRecord(value)) return false;
  const { type, sender, moves } = value;
  if (!isSighting(sender) || sender.profile.id !== from) return false;
  if (sender.firstBypassed !== undefined && !isNumber(sender.firstBypassed)) return false;
  if (type === 'give') return isListOf(moves, isMove, maxMovesAtOnce);
  return type === 'offer' || type === 'decline' || type === 'ask';
}
