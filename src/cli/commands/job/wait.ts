import { counted } from '../../../base/words.ts';
import type { JobInfo } from '../../../jobs/types.ts';
import type { Context } from '../../command.ts';
import { withDeadline } from '../../deadline.ts';
import { CommandError } from '../../failure.ts';
import { parseDuration } from '../../input/numbers.ts';
import { describeJob } from './describing.ts';
import { describeProgress, withRemark } from './progress.ts';

export async function run(
  context: Context,
  { id, timeout }: { id: string; timeout?: string },
): Promise<void> {
  const { access, output, signal } = context;
  const timeoutMs = parseDuration(timeout, '--timeout');
  const waiting = withDeadline(
    timeoutMs,
    signal,
    (deadline) => access.call('awaitJob', id, deadline),
    async () => {
      throw new CommandError(
        'TIMED_OUT',
        `There is no result yet. ${await describeProgress(context, id)}`,
      );
    },
  );
  const jobs = await withRemark(context, id, waiting);

  const unsuccessful = jobs.filter(({ status }) => status !== 'succeeded');
  const [first] = unsuccessful;
  const isArray = jobs[0]?.id !== id;
  const answer = isArray
    ? { id, status: first?.status ?? 'succeeded', code: first?.code ?? 0, jobs }
    : (jobs[0] as JobInfo);
  if (first === undefined)
    return output.result(
      answer,
      isArray ? [id, `${counted(jobs.length, 'job')} succeeded`] : describeJob(jobs[0] as JobInfo),
    );
  if (!output.json)
    await output.result(answer, ...unsuccessful.map(describeJob)).then(() => output.flush());
  const others = isArray
    ? ` In all, ${unsuccessful.length} of ${counted(jobs.length, 'job')} did not succeed.`
    : '';
  const error = new CommandError(
    'FAILED',
    `Job ${first.id} ${first.status === 'failed' ? 'failed' : 'was cancelled'}. ${first.reason}${others}`,
    answer,
  );
  throw Object.assign(error, { exitCode: (first.code ?? 1) % 256 || 1 });
}
