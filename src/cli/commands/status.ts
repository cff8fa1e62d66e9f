import { counted, excerpt, grouped, shortList } from '../../base/words.ts';
import type { MemberInfo, Status } from '../../database/types.ts';
import type { Context } from '../command.ts';
import { describeMembers } from '../member-lines.ts';

const labelWidth = 12;

export async function run({ access, output }: Context): Promise<void> {
  const status = await access.call('status', undefined);
  const { members, awayAfterSlots } = await access.call('members', undefined);
  const membership = {
    roles: members.flatMap(({ name, role }) => (role === 'admin' ? [] : { name, role })),
    lent: members.flatMap(({ name, lentTo }) => (lentTo === undefined ? [] : { name, lentTo })),
    away: members.filter(({ presence }) => presence === 'away').map(({ name }) => name),
    awayAfterSlots,
  };
  await output.result(
    { ...status, ...membership },
    ...status.summary.split('\n'),
    '',
    ...overview(status, members, awayAfterSlots),
  );
}

function overview(status: Status, members: MemberInfo[], awayAfterSlots: number): string[] {
  // The summary gives the full text of both.
  const stopped = status.stopped ? [`${status.stopped.code}; see above`] : [];
  const alarms = status.alarms.length > 0 ? [`${status.alarms.length}; see above`] : [];
  const rejections = `${counted(status.rejections, 'write')}; see \`quorate rejections\``;
  const kept = status.witness ? 'a witness keeps no keys; it is' : counted(status.keys, 'key');
  return [
    ...section('Replica', [status.name + (status.encrypted ? ', encrypted' : '')]),
    ...section('Stopped', stopped),
    ...section('Alarms', alarms),
    ...section('Space', [`${status.space} (${status.rule})`]),
    ...section('Edition', describeEdition(status)),
    ...section('Quorum', [excerpt(status.quorum)]),
    ...section('Committed', [`${kept} at slot ${status.slot}`]),
    ...section('Digest', status.witness ? [] : [status.digest]),
    ...section(
      'Shards',
      (status.shards ?? []).map(
        ({ name, keys, slot }) => `${name}: ${counted(keys, 'key')} at slot ${slot}`,
      ),
    ),
    ...section('Members', describeMembers(members, status.waitingFor)),
    ...section(
      'Voting',
      awayAfterSlots > 0 ? [`dynamic, after ${counted(awayAfterSlots, 'slot')}`] : [],
    ),
    ...section('Tentative', describePending(status)),
    ...section('Rejected', status.rejections > 0 ? [rejections] : []),
  ];
}

function section(label: string, lines: string[]): string[] {
  return lines.map((line, index) => (index === 0 ? label : '').padEnd(labelWidth) + line);
}

function describeEdition({ edition = 1, upgrade, leftBehind = [] }: Status): string[] {
  const next =
    upgrade &&
    {
      waiting: `edition ${upgrade.edition} waits for ${shortList(upgrade.waitingFor, 'and')}: update Quorate there, and sync`,
      possible: `every member supports edition ${upgrade.edition}: an admin can run \`quorate upgrade\``,
      pending: `the upgrade to edition ${upgrade.edition} is not final yet`,
    }[upgrade.state];
  return [
    next ? `${edition}; ${next}` : String(edition),
    ...leftBehind.map(
      ({ name, version }) =>
        `${name} was left behind with Quorate ${version}, and cannot sync until that is updated`,
    ),
  ];
}

function describePending({ pending, pendingBy, oldestPending }: Status): string[] {
  if (pendingBy.length === 0) return [];
  const writers = pendingBy.map(({ name, writes }) => `${grouped(writes)} by ${name}`);
  return [
    `${counted(pending, 'write')}: ${writers.join(', ')}`,
    ...oldestPending.map(({ id, summary }) => `${id}  ${summary}`),
    ...(pending > oldestPending.length ? ['…'] : []),
  ];
}
