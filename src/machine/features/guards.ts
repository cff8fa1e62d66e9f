// Leases and escrow share one flag of the catalog, which spares other spaces from looking for either.
import type { Catalog, Section } from '../catalog.ts';
import type { Work } from '../feature.ts';

/** Set for good by the first lease or escrow. */
export const guardsSection: Section<boolean> = {
  empty: false,
  isEmpty: (isSet) => !isSet,
  read: (reader) => reader.flag(),
  write: (writer, isSet) => void writer.flag(isSet),
};

export const hasGuards = (catalog: Catalog): boolean => catalog.get(guardsSection);

export function declareGuards(work: Work): void {
  if (!hasGuards(work.catalog)) work.declare(guardsSection, true);
}
