// Every feature of the state machine. This is the only list of them.

import type { Feature } from '../feature.ts';
import { bounds } from './bounds/bounds.ts';
import { escrow } from './escrow/escrow.ts';
import { indexes } from './indexes/indexes.ts';
import { leases } from './leases/leases.ts';
import { procedures } from './procedures/procedures.ts';
import { rangeLocks } from './range-locks/range-locks.ts';

/**
 * The order is part of the format: the catalog's sections and the guards follow it, and the first
 * guard that fails gives the reason. A new feature goes at the end.
 */
export const features: readonly Feature[] = [
  indexes,
  bounds,
  leases,
  escrow,
  procedures,
  rangeLocks,
];
