// Tells whoever waits for a job why it has not ended.
import type { Context } from '../../command.ts';

const remarkAfterMs = 2_000;

/** Says what the job waits for, if `work` takes a while and it does wait. */
export function withRemark<T>(context: Context, id: string, work: Promise<T>): Promise<T> {
  const remark = setTimeout(
    () =>
      void describeProgress(context, id).then(
        (text) => text.includes('waits') && context.output.note(text),
        () => {},
      ),
    remarkAfterMs,
  );
  return work.finally(() => clearTimeout(remark));
}

export async function describeProgress({ access }: Context, id: string): Promise<string> {
  const job = (await access.call('listJobs', { id })).find(
    ({ code, committed }) => code === undefined || !committed,
  );
  if (job === undefined) return '';
  const { connected, pending } = await access.call('status', undefined);
  if (connected.length === 0 && pending > 0)
    return `Job ${job.id} waits for this member to be connected, as by \`quorate serve --peer ADDRESS\`.`;
  return job.reason && job.status === 'waiting'
    ? `Job ${job.id} waits. ${job.reason}`
    : `Job ${job.id} is ${job.status}.${job.reason ? ` ${job.reason}` : ''}`;
}
