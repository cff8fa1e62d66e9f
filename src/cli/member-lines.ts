import type { MemberInfo } from '../database/types.ts';

/** A line for each member, as `status` and `member list` show them. */
export function describeMembers(
  members: readonly MemberInfo[],
  waitingFor: readonly string[] = [],
): string[] {
  const width = Math.max(...members.map(({ name }) => name.length));
  return members.map((member) => {
    const { name, role, presence, fullWeight, lentTo } = member;
    const remarks = [
      `weight ${member.weight}`,
      role !== 'admin' && role,
      member.self && 'this replica',
      presence === 'joining' && `joining with weight ${fullWeight}`,
      presence === 'away' &&
        `away since slot ${member.lastHeardSlot} (weight ${fullWeight} when back)`,
      lentTo !== undefined && `seat lent to ${lentTo}`,
      member.connected && 'connected',
      waitingFor.includes(name) && 'waited for',
    ];
    return `${name.padEnd(width)}  ${remarks.filter(Boolean).join(', ')}`;
  });
}
