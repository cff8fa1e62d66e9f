// Checks the parts that the overlays' and the schedulers' messages have in common.
import { isAmount, isListOf, isNumber, isRecord, isText } from '../../base/shapes.ts';
import { resourceNames } from './fit.ts';
import type { Sighting } from './types.ts';

/** A sum of fractional cores may round to just below zero, so the sign is not checked. */
function isResources(value: unknown): value is Readonly<Record<string, unknown>> {
  return isRecord(value) && resourceNames.every((name) => isNumber(value[name]));
}

export function isSighting(value: unknown): value is Sighting & Readonly<Record<string, unknown>> {
  if (!isRecord(value)) return false;
  const { profile, load } = value;
  return (
    isResources(profile) &&
    [profile.id, profile.platform].every(isText) &&
    [profile.labels, profile.allows].every((list) => isListOf(list, isText)) &&
    isRecord(load) &&
    [profile.speed, load.waiting, load.running].every(isAmount) &&
    [load.free, load.demand].every(isResources)
  );
}
