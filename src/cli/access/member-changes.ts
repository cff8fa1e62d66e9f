// A change of membership has no retry id. Most can simply be made twice; those that take away
// their own subject, or their author's right to make them, are recognised when they come again.

import { InvalidInputError, RejectedError, RemovedError } from '../../base/errors.ts';
import { textReason } from '../../base/reason.ts';
import type { UpgradeOptions, UpgradeResult } from '../../database/types.ts';
import type { Database, Receipt, Role, WriteStatus } from '../../index.ts';
import { hasCode, reasonOf } from '../../machine/reasons.ts';

export type MemberChange =
  | { kind: 'remove'; name: string }
  | { kind: 'leave' }
  | { kind: 'weight'; name: string; weight: number }
  | { kind: 'role'; name: string; role: Role }
  | { kind: 'dynamic'; awayAfterSlots: number }
  | { kind: 'quorum'; spec: string };

export interface ChangeAnswer {
  /** Absent only for a change that was made before, and can no longer be found. */
  id?: string;
  status: WriteStatus;
  reason?: string;
}

export async function changeMembers(
  database: Database,
  change: MemberChange,
): Promise<ChangeAnswer> {
  try {
    return (await submit(database, change)).toJSON();
  } catch (error) {
    const earlier = await findEarlier(database, change, error);
    if (earlier === undefined) throw error;
    return earlier;
  }
}

function submit({ members }: Database, change: MemberChange): Promise<Receipt> {
  switch (change.kind) {
    case 'remove':
      return members.remove(change.name);
    case 'leave':
      return members.leave();
    case 'weight':
      return members.setWeight(change.name, change.weight);
    case 'role':
      return members.setRole(change.name, change.role);
    case 'quorum':
      return members.setQuorum(change.spec);
    case 'dynamic':
      return members.setDynamicVoting(change.awayAfterSlots);
  }
}

/** Finds the earlier run of this change, if the error only means that it was made already. */
async function findEarlier(
  database: Database,
  change: MemberChange,
  error: unknown,
): Promise<ChangeAnswer | undefined> {
  const self = database.name;
  const name = 'name' in change ? change.name.normalize('NFC') : self;
  const reason = error instanceof RejectedError ? reasonOf(error) : textReason('');
  if (change.kind === 'role') {
    const hasRole = hasCode(reason, 'not-admin') && 'role' in reason && reason.role === change.role;
    if (name !== self || !hasRole) return undefined;
    const { members } = await database.members.list();
    const isFinal = members.some((member) => member.self && member.role === change.role);
    return isFinal
      ? { status: 'committed' }
      : pending(database, `give ${self} the role ${change.role}`);
  }
  if (change.kind !== 'remove' && change.kind !== 'leave') return undefined;
  if (name === self && error instanceof RemovedError) return finalRemoval(database, name);
  if (
    !(error instanceof InvalidInputError) &&
    !(name === self && hasCode(reason, 'left', 'removed'))
  ) {
    return undefined;
  }
  const { members, removed } = await database.members.list();
  const earlier = await pending(database, `remove ${name}`);
  if (earlier.id !== undefined || members.some((member) => member.name === name)) return earlier;
  return removed.some((member) => member.name === name) ? finalRemoval(database, name) : undefined;
}

async function pending(database: Database, summary: string): Promise<ChangeAnswer> {
  const { oldestPending } = await database.status();
  return { id: oldestPending.find((write) => write.summary === summary)?.id, status: 'tentative' };
}

async function finalRemoval(database: Database, name: string): Promise<ChangeAnswer> {
  // A replica that was told of its removal in a farewell has no entry for it in its log.
  let { id } = await pending(database, `remove ${name}`);
  for await (const entry of database.log()) {
    if (entry.kind === 'remove' && entry.member === name && entry.status === 'committed')
      id = entry.id;
  }
  return { id, status: 'committed' };
}

/** Asked again, it finds the change that is pending, so it too may be repeated. */
export async function upgrade(
  database: Database,
  options: Pick<UpgradeOptions, 'leaveBehind' | 'check'>,
): Promise<Omit<UpgradeResult, 'receipt'> & { receipt?: ReturnType<Receipt['toJSON']> }> {
  const { receipt, ...result } = await database.upgrade(options);
  return { ...result, ...(receipt && { receipt: receipt.toJSON() }) };
}
