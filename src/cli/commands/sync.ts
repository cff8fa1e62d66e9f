import { UnreachableError } from '../../base/errors.ts';
import { counted, grouped } from '../../base/words.ts';
import type { Context } from '../command.ts';
import { withDeadline } from '../deadline.ts';
import { parseDuration } from '../input/numbers.ts';

interface Input {
  address: string;
  timeout?: string;
}

export async function run({ access, output, signal }: Context, input: Input): Promise<void> {
  const timeoutMs = parseDuration(input.timeout, '--timeout');
  await access.call('ping', undefined);
  const result = await withDeadline(
    timeoutMs,
    signal,
    (deadline) => access.call('sync', input.address, deadline),
    () => {
      throw new UnreachableError(
        `The sync with ${input.address} did not finish in time. What arrived is kept. Check that it is serving, or raise --timeout.`,
      );
    },
  );
  if (output.json) return output.record(result);
  const { peer, sentBlocks, receivedBlocks } = result;
  const { summary } = await access.call('status', undefined);
  await output.result(
    result,
    `Synced with ${peer}: sent ${counted(sentBlocks, 'block')}, received ${grouped(receivedBlocks)}.`,
    ...summary.split('\n'),
  );
}
