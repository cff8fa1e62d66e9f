// All that reading and writing keys needs of a replica. It may run here, or in another tab.

import type { Environment } from '../base/environment.ts';
import type { Calls, Moment } from '../services/calls.ts';
import type { EscrowInfo } from './coordination/types.ts';

export interface EscrowHoldings {
  readonly self: string;
  readonly members: readonly { readonly id: string; readonly name: string }[];
  readonly escrow: readonly EscrowInfo[];
}

export interface Backend extends Calls {
  /** The last slot known here to have run to its end. */
  readonly appliedSlot: number;
  readonly environment: Pick<Environment, 'nowMs' | 'steadyMs'>;
  /** False only if the space is known to have none. */
  readonly hasBounds: boolean;
  /** Who has what in escrow, and the members' ids by name. */
  holdings(withEscrow: boolean): Promise<EscrowHoldings>;
  throwIfClosed(): void;
}

/** Runs `read` on a moment, and releases it. */
export async function during<T>(
  backend: Pick<Backend, 'throwIfClosed'>,
  moment: Moment,
  read: (moment: Moment) => Promise<T>,
): Promise<T> {
  try {
    await moment.ready;
    return await read(moment);
  } catch (error) {
    backend.throwIfClosed();
    throw error;
  } finally {
    moment.release();
  }
}
