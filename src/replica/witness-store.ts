// A member's role is its committed one, but the store must know whether to keep data before that is
// committed. So a replica's own admission row also records whether its store is a witness's.
// The two differ only for a key that two inviters admitted under different roles.
import { emptyDigests } from '../machine/digest.ts';
import { allState } from '../machine/keys.ts';
import type { Store } from '../storage/store.ts';
import { admissionKey, summaryKey } from './layout.ts';
import { encodeAdmission } from './member-rows.ts';
import type { ReplicaState } from './port.ts';
import { encodeSummary } from './rows.ts';
import { clear, stageOn } from './snapshot/staging.ts';

/**
 * Deletes the data that a witness stored before it learned its role. It can be repeated after a
 * crash. Returns whether the store changed, in which case the state must be loaded again.
 */
export async function dropWitnessData(store: Store, state: ReplicaState): Promise<boolean> {
  if (!state.isWitness) return false;
  const admission = state.roster.get(state.self);
  const isMislabelled = admission !== undefined && admission.role !== 'witness';
  const hasRows = (await store.page({ ...allState, reverse: false }, 1)).length > 0;
  if (!isMislabelled && !hasRows) return false;

  const summary = { ...state.summary, ...emptyDigests };
  const batch = new Map([[summaryKey, encodeSummary(summary)]]);
  if (isMislabelled)
    batch.set(admissionKey(state.self), encodeAdmission({ ...admission, role: 'witness' }));
  await store.write(batch);
  await clear(stageOn(store), allState);
  return true;
}

/** What to tell the user if this store is a witness's, and the committed role is another. */
export function missingDataAdvice(state: ReplicaState): string | undefined {
  const member = state.membership.get(state.self);
  if (!state.isWitness || member === undefined || member.role === 'witness') return undefined;
  return `${member.name} was invited twice, and joined as a witness, but the role that was committed is ${member.role}. It votes, and has no data until you run \`quorate repair ADDRESS\` with the address of a member that has it.`;
}
