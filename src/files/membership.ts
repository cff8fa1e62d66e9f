// Who can keep files, and who has locked what.

import { mayWrite } from '../consensus/records.ts';
import type { Database } from '../database/database.ts';
import { reservedText } from '../machine/keys.ts';
import { present } from './metadata/rows.ts';

export interface MemberView {
  readonly self: string;
  /** The members that may write, sorted. Only they can claim a content. */
  readonly writers: readonly string[];
  nameOf(member: string): string;
}

export interface Lock {
  readonly path: string;
  readonly member: string;
  readonly fence: number;
  readonly ttlMs: number;
}

export async function membershipOf(db: Database): Promise<MemberView> {
  const { members } = await db.members.list();
  const names = new Map(members.map(({ id, name }) => [id, name]));
  return {
    self: db.id,
    // A member that never finishes joining must not be waited for as a copy.
    writers: members
      .filter(({ role, presence, self }) => mayWrite(role) && (self || presence !== 'joining'))
      .map(({ id }) => id)
      .sort(),
    nameOf: (member) => names.get(member) ?? 'a former member',
  };
}

export async function locksIn(db: Database): Promise<Lock[]> {
  const prefix = `${present}name/`;
  return (await db.leases.list()).flatMap(({ key, owner, fence, ttlMs }) => {
    const text = typeof key === 'string' ? '' : reservedText(key);
    return text.startsWith(prefix)
      ? { path: text.slice(prefix.length, -1), member: owner, fence, ttlMs }
      : [];
  });
}
