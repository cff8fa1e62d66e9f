import { counted, excerpt } from '../../../../base/words.ts';
import type { JobInfo } from '../../../../jobs/types.ts';
import { Badge } from '../../parts/badge.tsx';
import { JsonText, LongText, Text } from '../../parts/text.tsx';
import { duration } from '../../time.ts';

const badges = {
  waiting: ['waiting', 'Waiting'],
  queued: ['waiting', 'Queued'],
  running: ['waiting', 'Running'],
  succeeded: ['good', 'Succeeded'],
  failed: ['bad', 'Failed'],
  cancelled: [undefined, 'Cancelled'],
} as const;

const hasEnded = ({ status }: JobInfo): boolean => badges[status][0] !== 'waiting';
export const isUnsettled = (job: JobInfo): boolean => !hasEnded(job) || !job.committed;

interface Props {
  jobs: JobInfo[];
  onOpen?: (id: string) => void;
  onCancel: (id: string) => void;
}

export function JobTable({ jobs, onOpen, onCancel }: Props) {
  return (
    <table class="entries" aria-label="Jobs">
      <thead>
        <tr>
          <th scope="col">Job</th>
          <th scope="col">About</th>
          <th scope="col">State</th>
        </tr>
      </thead>
      <tbody>
        {jobs.map((job) => (
          <tr key={job.id} class={job.committed ? undefined : 'tentative'}>
            <th scope="row">
              {onOpen ? (
                <button type="button" class="link" onClick={() => onOpen(job.id)}>
                  <Text>{excerpt(job.name ?? job.id)}</Text>
                </button>
              ) : (
                <Text>{job.name ?? job.id}</Text>
              )}
              {job.name !== undefined && (
                <small>
                  <Text>{job.id}</Text>
                </small>
              )}
            </th>
            <td>
              <JsonText json={[...job.command]} />
              <small>
                <Text>{factsOf(job)}</Text>
              </small>
              {job.reason && <LongText text={job.reason} limit={240} />}
            </td>
            <td>
              <Badge kind={badges[job.status][0]}>{badges[job.status][1]}</Badge>
              {!job.committed && <small>tentative</small>}
              {!hasEnded(job) && (
                <button
                  type="button"
                  class="link"
                  aria-label={`Cancel ${job.id}`}
                  onClick={() => onCancel(job.id)}
                >
                  Cancel
                </button>
              )}
            </td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}

function factsOf(job: JobInfo): string {
  const { startedAtMs, endedAtMs } = job;
  return [
    `by ${job.submitter}`,
    job.workers.length > 0 && `on ${job.workers.join(', ')}`,
    job.attempts > 1 && counted(job.attempts, 'attempt'),
    startedAtMs && endedAtMs && `took ${duration(endedAtMs - startedAtMs)}`,
    job.code !== undefined && `exit code ${job.code}`,
  ]
    .filter(Boolean)
    .join(' · ');
}
