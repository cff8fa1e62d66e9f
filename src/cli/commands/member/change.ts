// What the commands that commit a change of membership share.
import { setTimeout as sleep } from 'node:timers/promises';
import { throwIfAborted } from '../../../base/waiting.ts';
import type { ChangeAnswer, MemberChange } from '../../access/member-changes.ts';
import type { Context } from '../../command.ts';
import { withDeadline } from '../../deadline.ts';
import { CommandError } from '../../failure.ts';
import { parseDuration } from '../../input/numbers.ts';
import { awaitOutcome, failAsRejected, whomToSyncWith } from '../../outcome.ts';

const askAgainMs = 200;

export interface ChangeInput {
  wait?: string;
}

/** `effect` says what holds once the change is final, as a clause that follows a colon. */
export async function submitChange(
  context: Context,
  change: MemberChange,
  input: ChangeInput,
  effect: string,
): Promise<void> {
  const waitMs = parseDuration(input.wait, '--wait');
  const answer = await settle(context, change, waitMs).catch(failAsRejected);
  const { access, output } = context;
  if (output.json) return output.record(answer);
  await output.line(`${answer.id ?? 'Already'} ${answer.status}`);
  if (answer.status === 'committed') return output.line(`This is final: ${effect}.`);
  await output.line(`Once this is final: ${effect}.`);
  const { summary } = await access.call('status', undefined);
  await output.line(summary);
  await output.line('Run `quorate sync ADDRESS`, or keep `quorate serve --peer ADDRESS` running.');
}

async function settle(
  context: Context,
  change: MemberChange,
  waitMs: number | undefined,
): Promise<ChangeAnswer> {
  const { access, signal } = context;
  const answer = await access.call('changeMembers', change);
  if (answer.id !== undefined) return awaitOutcome(context, { ...answer, id: answer.id }, waitMs);
  if (waitMs === undefined) return answer;
  // With no id there is no receipt to wait on.
  const askUntilFinal = async (deadline: AbortSignal): Promise<ChangeAnswer> => {
    let latest = answer;
    while (latest.status === 'tentative') {
      await sleep(askAgainMs);
      throwIfAborted(deadline, 'waiting for the outcome');
      latest = await access.call('changeMembers', change, deadline);
    }
    return latest;
  };
  return withDeadline(waitMs, signal, askUntilFinal, async () => {
    const message = `The change is stored here, but not final yet. ${await whomToSyncWith(context)}`;
    throw new CommandError('TIMED_OUT', message, answer);
  });
}
