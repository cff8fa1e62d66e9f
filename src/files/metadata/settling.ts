// Decides what becomes of an offer, given its path's current version. Every member decides the same.
import type { BranchJson, ConditionJson, MutationJson } from '../../machine/transaction-json.ts';
import { conflictPathOf } from '../paths.ts';
import { nameKey, offerKey, versionKey } from './rows.ts';
import { isAlike, type Version } from './version.ts';

export type Resolution = 'placed' | 'outdated' | 'needless' | 'in conflict' | 'displaces';

export function resolutionOf(offer: Version, head: Version | undefined): Resolution {
  if (head === undefined) return 'placed';
  if (head.id === offer.id || head.after.includes(offer.id)) return 'outdated';
  const replacesHead = offer.after.includes(head.id);
  if (replacesHead || (head.minorOf && offer.after.includes(head.minorOf))) return 'placed';
  // From here on the two are concurrent. An edit beats a deletion, whichever comes first.
  // Mutant conflicting-edit-dropped: test true
  if (offer.kind === 'deleted' || offer.minorOf || isAlike(offer, head)) return 'needless';
  if (head.kind === 'deleted') return 'placed';
  return offer.kind === 'directory' ? 'displaces' : 'in conflict';
}

export const unchanged = (key: Uint8Array, value: unknown): ConditionJson =>
  value === undefined ? { key, absent: true } : { key, equals: value };

/** Moves the loser of a conflict to a conflict copy beside its path. */
export function setAside(path: string, version: Version, author: string): MutationJson[] {
  const aside = conflictPathOf(path, author, version.id);
  const copy = { ...version, conflictOf: path };
  return [
    { put: nameKey(aside), value: copy },
    { put: versionKey(aside, version.id), value: copy },
    { delete: versionKey(path, version.id) },
  ];
}

/** The write that settles an offer. It applies only if the offer and the current version are unchanged, so no offer is lost. */
export function settlement(
  path: string,
  offer: Version,
  head: Version | undefined,
  nameOf: (member: string) => string,
): Required<Omit<BranchJson, 'else'>> {
  const place: MutationJson = { put: nameKey(path), value: offer };
  const effects: Record<Resolution, () => MutationJson[]> = {
    placed: () => [place],
    outdated: () => [],
    needless: () => [{ delete: versionKey(path, offer.id) }],
    'in conflict': () => setAside(path, offer, nameOf(offer.by)),
    displaces: () => [place, ...setAside(path, head as Version, nameOf((head as Version).by))],
  };
  return {
    if: [{ key: offerKey(path, offer), absent: false }, unchanged(nameKey(path), head)],
    then: [{ delete: offerKey(path, offer) }, ...effects[resolutionOf(offer, head)]()],
  };
}
