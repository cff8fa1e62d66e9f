// How to carry on, for a replica that has taken over the data of another but not its seat.
import type { MemberInfo } from '../database/types.ts';
import type { Context } from './command.ts';

export interface Handover {
  name: string;
  formerName: string;
  /** Whether the other voters make a quorum without the former identity. */
  canOutvote: boolean;
}

/** Prints the result of a command that made a new identity, and the steps that follow. */
export async function reportNewIdentity(
  { access, output, directory }: Context,
  formerName: string,
  { headlines, data }: { headlines: string[]; data?: object },
): Promise<void> {
  const { members } = await access.call('members', undefined);
  const status = await access.call('status', undefined);
  // The list has the name that it will get, which differs if the one asked for is taken.
  const name = members.find(({ self }) => self)?.name ?? status.name;
  const { space, slot, keys, pending, stopped } = status;
  const handover = { name, formerName, canOutvote: canOutvote(members, formerName) };
  const steps = stopped ? [stopped.message] : nextSteps(handover, members);
  await output.result(
    { ...data, ...handover, space, slot, keys, pending, directory, steps },
    ...headlines,
    ...steps,
  );
}

function canOutvote(members: readonly MemberInfo[], formerName: string): boolean {
  let margin = 0;
  for (const { name, lentTo, weight } of members) {
    margin += (lentTo ?? name) === formerName ? -weight : weight;
  }
  return margin > 0;
}

function nextSteps(
  { name, formerName, canOutvote }: Handover,
  members: readonly MemberInfo[],
): string[] {
  const former = members.find((member) => member.name === formerName);
  const identity = `This replica is now ${name}: a new identity with no weight, so it never votes or writes as ${formerName}.`;
  const alive = `If ${formerName} is still in use, run \`quorate sync ADDRESS\` with any member, and both go on.`;
  if (!canOutvote) {
    return [
      identity,
      alive,
      `If ${formerName} is gone for good: as far as this replica knows, the other voters cannot outvote it.`,
      'That may be out of date. Sync with every member that is left, and look at `quorate member list`.',
      'Only if they still cannot, run `quorate recover`.',
    ];
  }
  const weight = former?.fullWeight ?? 0;
  return [
    identity,
    alive,
    `If ${formerName} is gone for good, take its place${former?.role === 'admin' ? '' : ' (an admin must run the `member` commands)'}:`,
    '  quorate sync ADDRESS',
    `  quorate member remove ${shellWord(formerName)}`,
    ...(weight > 0 ? [`  quorate member weight ${shellWord(name)} ${weight}`] : []),
    '  quorate sync ADDRESS    (with each voter, until `quorate status` shows nothing pending)',
  ];
}

function shellWord(name: string): string {
  return /^[\p{L}\p{N}][\p{L}\p{N}_.~-]*$/u.test(name)
    ? name
    : `'${name.replaceAll("'", "'\\''")}'`;
}
