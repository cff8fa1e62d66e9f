import { isAmount, isRecord } from '../../../base/shapes.ts';
import { isSighting } from '../../scheduling/shapes.ts';
import type { Sighting, WorkerId } from '../../scheduling/types.ts';
import { axisCount, type Box } from './space.ts';

/** A report about a third worker. It carries an age and not a time, because clocks disagree. */
export interface Rumour {
  readonly sighting: Sighting;
  readonly ageMs: number;
}

export type Body =
  | { readonly kind: 'shuffle' | 'shuffled' | 'links' | 'linked' }
  /** Asks for the links that lead into the box, within the receiver's own cell at that depth. */
  | { readonly kind: 'ask'; readonly askId: number; readonly box: Box; readonly depth: number }
  | { readonly kind: 'answer'; readonly askId: number };

/** Every message brings its sender's present load. */
export type Message = Body & { readonly sender: Sighting; readonly rumours: readonly Rumour[] };

export const maxRumours = 96;

export function isMessageFrom(from: WorkerId, value: unknown): value is Message {
  if (!isRecord(value) || !isSighting(value.sender) || value.sender.profile.id !== from)
    return false;
  const { kind, rumours } = value;
  if (!Array.isArray(rumours) || rumours.length > maxRumours || !rumours.every(isRumour))
    return false;
  if (kind === 'ask') return isAmount(value.askId) && isAmount(value.depth) && isBox(value.box);
  if (kind === 'answer') return isAmount(value.askId);
  return kind === 'shuffle' || kind === 'shuffled' || kind === 'links' || kind === 'linked';
}

function isRumour(value: unknown): boolean {
  return isRecord(value) && isAmount(value.ageMs) && isSighting(value.sighting);
}

function isBox(value: unknown): boolean {
  return (
    Array.isArray(value) &&
    value.length === axisCount &&
    value.every((range) => Array.isArray(range) && range.length === 2 && range.every(isAmount))
  );
}
