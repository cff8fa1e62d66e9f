import { counted, grouped } from '../../../base/words.ts';
import type { Activity, MemberInfo, MemberList, Status } from '../api.ts';
import { Badge } from '../parts/badge.tsx';
import { Panel } from '../parts/panel.tsx';
import { Text } from '../parts/text.tsx';
import { age } from '../time.ts';

interface Props {
  list: MemberList;
  status: Status;
  activity?: Activity;
}

export function Members({ list: { members, removed }, status, activity }: Props) {
  const total = members.reduce((sum, { weight }) => sum + weight, 0);
  const contacts = new Map(activity?.lastContacts.map(({ name, atMs }) => [name, atMs]));

  function lastContact({ name, self, connected, lastHeardSlot }: MemberInfo) {
    if (self) return <span class="quiet">this replica</span>;
    if (connected) return <Badge kind="good">Connected</Badge>;
    const atMs = contacts.get(name);
    return (
      <>
        {activity && atMs !== undefined ? `${age(activity.nowMs - atMs)} ago` : 'none since start'}
        {lastHeardSlot > 0 && <small>heard in slot {grouped(lastHeardSlot)}</small>}
      </>
    );
  }

  return (
    <Panel id="members" title="Members" aside={`Total weight ${grouped(total)}`}>
      <table>
        <thead>
          <tr>
            <th scope="col">Name</th>
            <th scope="col">Weight</th>
            <th scope="col">Last contact</th>
          </tr>
        </thead>
        <tbody>
          {members.map((member) => (
            <tr key={member.name}>
              <th scope="row">
                <Text>{member.name}</Text>{' '}
                {status.waitingFor.includes(member.name) && <Badge kind="waiting">Awaited</Badge>}
                <small>
                  <Text>{standingOf(member)}</Text>
                </small>
              </th>
              <td class="weight">
                {grouped(member.weight)}
                <span class="meter">
                  <span style={{ width: `${(100 * member.weight) / (total || 1)}%` }} />
                </span>
              </td>
              <td>{lastContact(member)}</td>
            </tr>
          ))}
        </tbody>
      </table>
      {removed.length > 0 && (
        <details>
          <summary>{counted(removed.length, 'former member')}</summary>
          <ul class="words">
            {removed.map(({ name, reason }, index) => (
              // biome-ignore lint/suspicious/noArrayIndexKey: names repeat, and the list only grows
              <li key={index}>
                <Text>{name}</Text>: <Text>{reason}</Text>
              </li>
            ))}
          </ul>
        </details>
      )}
    </Panel>
  );
}

function standingOf({ role, presence, fullWeight, lentTo }: MemberInfo): string {
  const notes: string[] = [role];
  if (presence === 'joining') notes.push(`joining, with weight ${fullWeight}`);
  if (presence === 'away') notes.push(`set aside, weight ${fullWeight} when back`);
  if (lentTo !== undefined) notes.push(`seat lent to ${lentTo}`);
  return notes.join(' · ');
}
