import { UnreachableError } from '../../base/errors.ts';
import { counted, listed, shortList } from '../../base/words.ts';
import { type RepairResult, repair } from '../../index.ts';
import type { Context } from '../command.ts';
import { withDeadline } from '../deadline.ts';
import { parseDuration } from '../input/numbers.ts';
import { reportNewIdentity } from '../new-identity.ts';

interface Input {
  address: string;
  name?: string;
  token?: string;
  discard?: boolean;
  timeout?: string;
}

export async function run(context: Context, input: Input): Promise<void> {
  const { access, directory, output, signal } = context;
  const { address, name } = input;
  const token = input.token?.trim();
  const timeoutMs = parseDuration(input.timeout, '--timeout');
  const passphrase = await context.passphrases.toOpen(directory);
  const result = await access.alone(() =>
    withDeadline(
      timeoutMs,
      signal,
      (deadline) =>
        repair(directory, address, {
          name,
          token,
          discard: input.discard,
          passphrase,
          signal: deadline,
        }),
      () => {
        throw new UnreachableError(
          `The repair from ${address} did not finish in time. Nothing was changed. Check that it is serving, or raise --timeout.`,
        );
      },
    ),
  );
  const headlines = describeRepair(result, address);
  if (result.formerName !== undefined && token === undefined) {
    return reportNewIdentity(context, result.formerName, { headlines, data: result });
  }
  const identity =
    token === undefined
      ? `It is still ${result.name}, with the same weight.`
      : `It is now ${result.name}, a new member on the terms of the invitation. If \`quorate member list\` still shows its former self, remove that; if the other voters cannot outvote it, run \`quorate recover\` instead.`;
  await output.result(result, ...headlines, identity, `Next, run \`quorate sync ${address}\`.`);
}

function describeRepair(
  { forked, undone, discardedFrom, resubmitted, doubtful, overturned, oldStore }: RepairResult,
  address: string,
): string[] {
  return [
    `Rebuilt this replica from ${address}.`,
    overturned.length > 0 &&
      `${counted(overturned.length, 'write')} made here ended otherwise in the peer's state, which is the one that holds: ${shortList(overturned, 'and')}. See \`quorate receipt ID\`.`,
    forked.length > 0 &&
      `The history of ${listed(forked)} had two versions, and the peer's was kept.`,
    undone.length > 0 &&
      `These changes from this side of the fork no longer hold; repeat those that you want: ${undone.join('; ')}.`,
    discardedFrom.length > 0 &&
      `Writes by ${listed(discardedFrom)} that the peer lacks were discarded.`,
    resubmitted > 0 &&
      `Submitted again: ${counted(resubmitted, 'write')} from this side of the fork.`,
    doubtful > 0 &&
      `${counted(doubtful, 'write')} could not be placed; see \`quorate rejections\`.`,
    `The old store is kept in ${oldStore}. Delete it when all is well.`,
  ].filter((line) => line !== false);
}
