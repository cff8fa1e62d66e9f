import { useState } from 'preact/hooks';
import { counted, grouped } from '../../../../base/words.ts';
import type { JobInfo } from '../../../../jobs/types.ts';
import { type Api, Failure } from '../../api.ts';
import { type Overview, useListing } from '../../live.ts';
import { Notice } from '../../parts/notice.tsx';
import { Text } from '../../parts/text.tsx';
import { Log } from './log.tsx';
import { isUnsettled, JobTable } from './table.tsx';

const outputsShown = 200;
/** The browser needs the address only until the download has begun. */
const keepDownloadMs = 60_000;

interface Props {
  api: Api;
  overview: Overview;
  id: string;
  onCancel: (id: string) => void;
  onClose: () => void;
}

export function JobDetails({ api, overview, id, onCancel, onClose }: Props) {
  const [rank, setRank] = useState(0);
  const { page, failure } = useListing<{ jobs: JobInfo[] }>(
    api,
    `jobs/${encodeURIComponent(id)}`,
    overview,
    ({ jobs }) => jobs.some(isUnsettled),
  );
  const job = page?.jobs[0];
  return (
    <>
      <div class="controls trail">
        <button type="button" onClick={onClose}>
          All jobs
        </button>
        {job && job.nodes > 1 && (
          <select
            aria-label="Rank"
            value={rank}
            onChange={({ currentTarget }) => setRank(Number(currentTarget.value))}
          >
            {[...Array(job.nodes).keys()].map((number) => (
              <option key={number} value={number}>
                Log of rank {number}
              </option>
            ))}
          </select>
        )}
      </div>
      {failure && !overview.failure && <Notice tone="bad" title={failure.message} />}
      {job && (
        <>
          <JobTable jobs={[job]} onCancel={onCancel} />
          <Log key={rank} api={api} id={id} rank={rank} />
          <Outputs api={api} job={job} />
        </>
      )}
    </>
  );
}

function Outputs({ api, job: { id, outputs = [] } }: { api: Api; job: JobInfo }) {
  const [problem, setProblem] = useState<string>();
  if (outputs.length === 0) return null;

  /** A plain link could not carry the token. */
  async function download(name: string): Promise<void> {
    try {
      const response = await api.open(`outputs/${encodeURIComponent(`${id}/${name}`)}`);
      const link = document.createElement('a');
      link.href = URL.createObjectURL(await response.blob());
      link.download = name.slice(name.lastIndexOf('/') + 1);
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), keepDownloadMs);
      setProblem(undefined);
    } catch (error) {
      setProblem(error instanceof Failure ? error.message : 'The download broke off.');
    }
  }

  return (
    <>
      <h3>Outputs</h3>
      {problem && <Notice tone="bad" title={problem} />}
      <ul class="outputs">
        {outputs.slice(0, outputsShown).map(({ name, size }) => (
          <li key={name}>
            <button type="button" class="link" onClick={() => download(name)}>
              <Text>{name}</Text>
            </button>
            <span class="quiet">{counted(size, 'byte')}</span>
          </li>
        ))}
      </ul>
      {outputs.length > outputsShown && (
        <p class="quiet">
          And {grouped(outputs.length - outputsShown)} more, which the command line fetches.
        </p>
      )}
    </>
  );
}
