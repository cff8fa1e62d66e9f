import { counted, grouped } from '../../base/words.ts';
import type { Status } from '../../database/types.ts';
import type { Context } from '../command.ts';

const labelWidth = 12;

export async function run({ access, output }: Context): Promise<void> {
  const status = await access.call('status', undefined);
  await output.result(status, ...status.summary.split('\n'), '', ...overview(status));
}

function overview(status: Status): string[] {
  const rejections = `${counted(status.rejections, 'write')}; see \`quorate rejections\``;
  return [
    ...section('Replica', [status.name]),
    ...section('Space', [`${status.space} (${status.rule})`]),
    ...section('Committed', [`${counted(status.keys, 'key')} at slot ${status.slot}`]),
    ...section('Digest', [status.digest]),
    ...section('Members', describeMembers(status)),
    ...section('Tentative', describePending(status)),
    ...section('Rejected', status.rejections > 0 ? [rejections] : []),
  ];
}

function section(label: string, lines: string[]): string[] {
  return lines.map((line, index) => (index === 0 ? label : '').padEnd(labelWidth) + line);
}

function describeMembers(status: Status): string[] {
  const joining = new Map(status.joining.map(({ name, weight }) => [name, weight]));
  const width = Math.max(...status.members.map(({ name }) => name.length));
  return status.members.map(({ name, weight }) => {
    const remarks = [
      `weight ${weight}`,
      name === status.name && 'this replica',
      joining.has(name) && `joining with weight ${joining.get(name)}`,
      status.connected.includes(name) && 'connected',
      status.waitingFor.includes(name) && 'waited for',
    ];
    return `${name.padEnd(width)}  ${remarks.filter(Boolean).join(', ')}`;
  });
}

function describePending({ pending, pendingBy, oldestPending }: Status): string[] {
  if (pending === 0) return [];
  const writers = pendingBy.map(({ name, writes }) => `${grouped(writes)} by ${name}`);
  return [
    `${counted(pending, 'write')}: ${writers.join(', ')}`,
    ...oldestPending.map(({ id, summary }) => `${id}  ${summary}`),
    ...(pending > oldestPending.length ? ['…'] : []),
  ];
}
