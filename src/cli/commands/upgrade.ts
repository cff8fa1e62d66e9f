import { RejectedError } from '../../base/errors.ts';
import { listed } from '../../base/words.ts';
import type { Context } from '../command.ts';
import { CommandError } from '../failure.ts';
import { parseDuration } from '../input/numbers.ts';
import { awaitOutcome, receiptOfRefusal, whomToSyncWith } from '../outcome.ts';

interface Input {
  check?: boolean;
  leaveBehind?: string[];
  wait?: string;
}

export async function run(context: Context, { check, leaveBehind, wait }: Input): Promise<void> {
  const { access, output } = context;
  const waitMs = parseDuration(wait, '--wait');
  if (check && waitMs !== undefined)
    throw new CommandError('USAGE', '--check changes nothing, so there is nothing to --wait for.');
  const before = await access.call('status', undefined);
  const { edition, leftBehind, receipt } = await access
    .call('upgrade', { check, leaveBehind })
    .catch((error: unknown) => {
      if (!(error instanceof RejectedError)) throw error;
      const waitingFor =
        before.upgrade?.waitingFor.filter((name) => !leaveBehind?.includes(name)) ?? [];
      const json = { ...receiptOfRefusal(error), edition: before.edition, waitingFor };
      throw new CommandError('REJECTED', `Cannot upgrade: ${error.reason}.`, json);
    });
  const absent =
    leftBehind.length > 0
      ? [
          `${listed(leftBehind)} cannot sync at edition ${edition} until Quorate is updated there. Nothing is lost meanwhile.`,
        ]
      : [];
  if (before.edition >= edition)
    return output.result(
      { edition, leftBehind, status: 'committed' },
      `The space is at edition ${edition}, the newest that this Quorate supports.`,
      ...absent,
    );
  if (check)
    return output.result(
      {
        edition,
        leftBehind,
        status: before.upgrade?.state === 'pending' ? 'tentative' : 'possible',
      },
      before.upgrade?.state === 'pending'
        ? `The upgrade to edition ${edition} is recorded, and not final yet.`
        : `The space can go from edition ${before.edition} to ${edition}. Nothing was changed.`,
      ...absent,
    );
  const answer = receipt ? await awaitOutcome(context, receipt, waitMs) : { status: 'committed' };
  const progress =
    answer.status === 'committed'
      ? `The space is now at edition ${edition}.`
      : `The upgrade to edition ${edition} is recorded, and holds once it is final. ${await whomToSyncWith(context)}`;
  await output.result({ ...answer, edition, leftBehind }, progress, ...absent);
}
