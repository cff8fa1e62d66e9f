import type { Context } from '../../command.ts';
import { withDeadline } from '../../deadline.ts';
import { CommandError } from '../../failure.ts';
import { filesIn } from '../../remote-files.ts';

/** Fails if this replica's changes within the path are not final in time. */
export async function awaitCommit(
  context: Context,
  path: string,
  waitMs: number | undefined,
): Promise<void> {
  if (waitMs === undefined) return;
  await withDeadline(
    waitMs,
    context.signal,
    (deadline) => filesIn(context, deadline).whenCommitted(path),
    async () => {
      const pending = await filesIn(context)
        .status(path)
        .catch(() => []);
      const reason = pending.find(({ waitingFor }) => waitingFor)?.waitingFor ?? 'a quorum';
      const cure = 'Run `quorate sync ADDRESS`, or keep `quorate serve --peer ADDRESS` running.';
      throw new CommandError(
        'TIMED_OUT',
        `The change is stored here, but not final yet: it waits for ${reason}. ${cure}`,
      );
    },
  );
}
