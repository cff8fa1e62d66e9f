import { createInterface } from 'node:readline';
import { abortable } from '../../base/waiting.ts';
import { counted } from '../../base/words.ts';
import { type MemberInfo, recover, type Status } from '../../index.ts';
import type { Context } from '../command.ts';
import { CommandError } from '../failure.ts';

export async function run(context: Context, { yes }: { yes?: boolean }): Promise<void> {
  const { access, directory, output } = context;
  const status = await access.call('status', undefined);
  const { members } = await access.call('members', undefined);
  const others = members.filter(({ self }) => !self);
  output.note(describeRisk(status, others).join('\n'));
  if (!yes && !(await isConfirmed(context, status.name))) {
    const message = 'Nothing was changed. To go ahead, run `quorate recover --yes`.';
    throw new CommandError('USAGE', message, {
      error: { code: 'USAGE', message },
      slot: status.slot,
      pending: status.pending,
      leftBehind: others.map(({ name }) => name),
      lastHeard: others.map(({ name, lastHeardSlot }) => ({ name, slot: lastHeardSlot })),
    });
  }
  const passphrase = await context.passphrases.toOpen(directory);
  const result = await access.alone(() => recover(directory, { confirm: true, passphrase }));
  await output.result(
    result,
    `${result.name} is now the only member of the new space ${result.space}. Submitted again: ${counted(result.carried, 'pending write')}.`,
    'Bring each other device back with `quorate invite` here, and `quorate join` into a new directory there.',
    `The old store is kept in ${result.oldStore}. Delete it when all is well.`,
  );
}

function describeRisk(
  { name, slot, pending, shards }: Status,
  others: readonly MemberInfo[],
): string[] {
  return [
    `Recovery makes ${name} the only member of a new space, with the data that it holds at slot ${slot}. It cannot be undone.`,
    others.length > 0 ? 'Left behind:' : 'Nobody is left behind.',
    ...others.map(
      (member) =>
        `  ${member.name}: weight ${member.weight}, last heard in slot ${member.lastHeardSlot}${member.connected ? ', connected now' : ''}`,
    ),
    `Pending here: ${counted(pending, 'write')}. Those to keys will be submitted again, and may end differently; changes of membership are dropped.`,
    'Writes that have not reached this replica are lost, even those that were final elsewhere. Sync first with every member that is left.',
    'The old members can never sync with the new space.',
    ...(shards
      ? [
          'This is the root alone. Afterwards, take each shard that is stored here with `quorate shard recover`. The others are left behind.',
        ]
      : []),
  ];
}

async function isConfirmed({ output, signal }: Context, name: string): Promise<boolean> {
  if (!process.stdin.isTTY || !process.stderr.isTTY) return false;
  output.note(`To go ahead, type the name of this replica (${name}):`);
  const lines = createInterface({ input: process.stdin, terminal: false });
  try {
    const { value } = await abortable(lines[Symbol.asyncIterator]().next(), signal, 'asking');
    return value?.trim().normalize('NFC') === name;
  } finally {
    lines.close();
  }
}
