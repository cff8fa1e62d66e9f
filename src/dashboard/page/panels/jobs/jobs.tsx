import { useState } from 'preact/hooks';
import { counted } from '../../../../base/words.ts';
import type { JobInfo, JobStatus, WorkerInfo } from '../../../../jobs/types.ts';
import type { Api, Failure } from '../../api.ts';
import { type Overview, useListing } from '../../live.ts';
import { Choice } from '../../parts/choice.tsx';
import { Notice } from '../../parts/notice.tsx';
import { Panel } from '../../parts/panel.tsx';
import { JobDetails } from './details.tsx';
import { SubmitForm } from './form.tsx';
import { isUnsettled, JobTable } from './table.tsx';
import { Workers } from './workers.tsx';

const few = 10;
const many = 100;
const filters = [
  ['', 'All'],
  ['waiting', 'Waiting'],
  ['running', 'Running'],
  ['failed', 'Failed'],
] as const;

export function Jobs({ api, overview }: { api: Api; overview: Overview }) {
  const [filter, setFilter] = useState<JobStatus | ''>('');
  const [limit, setLimit] = useState(few);
  const [openId, setOpenId] = useState<string>();
  const [problem, setProblem] = useState<string>();
  const pool = useListing<{ workers: WorkerInfo[] }>(
    api,
    'workers',
    overview,
    (page) => page.workers.length > 0,
  );
  // One more than is shown tells whether there are older ones.
  const listing = useListing<{ jobs: JobInfo[] }>(
    api,
    `jobs?limit=${limit + 1}&status=${filter}`,
    overview,
    (page) => filter !== '' || page.jobs.some(isUnsettled),
  );
  const workers = pool.page?.workers ?? [];
  const jobs = listing.page?.jobs.toReversed() ?? [];
  const failure = listing.failure ?? pool.failure;
  const hasNoJobs = jobs.length === 0 && filter === '' && !!listing.path?.endsWith('status=');

  /** The button that was pressed is about to go, and would take the keyboard's place with it. */
  function keepFocus(): void {
    document.getElementById('jobs')?.focus({ preventScroll: true });
  }

  function show(id: string | undefined): void {
    setOpenId(id);
    setProblem(undefined);
    keepFocus();
  }

  async function cancel(id: string): Promise<void> {
    try {
      await api(`jobs/${encodeURIComponent(id)}`, { method: 'DELETE' });
      setProblem(undefined);
      keepFocus();
    } catch (error) {
      const { status, message } = error as Failure;
      setProblem(status === 403 ? 'This token is read-only, so it cannot cancel.' : message);
    }
  }

  return (
    <Panel id="jobs" title="Jobs" aside={workers.length > 0 && counted(workers.length, 'worker')}>
      {failure && !overview.failure && <Notice tone="bad" title={failure.message} />}
      {workers.length > 0 && <Workers workers={workers} />}
      {pool.page && listing.page && (workers.length === 0 || hasNoJobs) && (
        <p class="quiet">
          {hasNoJobs && 'No jobs. '}
          {workers.length === 0 && (
            <>
              No workers: <code>quorate worker</code> starts one.
            </>
          )}
        </p>
      )}
      {problem && <Notice tone="bad" title={problem} />}
      {openId !== undefined ? (
        <JobDetails
          key={openId}
          api={api}
          overview={overview}
          id={openId}
          onCancel={cancel}
          onClose={() => show(undefined)}
        />
      ) : (
        listing.page &&
        !hasNoJobs && (
          <>
            <div class="controls trail">
              <Choice label="Status" options={filters} value={filter} onChange={setFilter} />
            </div>
            {jobs.length === 0 ? (
              <p class="quiet">No such jobs.</p>
            ) : (
              <JobTable jobs={jobs.slice(0, limit)} onOpen={show} onCancel={cancel} />
            )}
            {jobs.length > many && <p class="quiet">The command line lists the older ones.</p>}
            {jobs.length > few && (
              <button
                type="button"
                class="link"
                aria-expanded={limit === many}
                onClick={() => setLimit(limit === many ? few : many)}
              >
                {limit === many ? 'Show fewer' : 'Show older jobs'}
              </button>
            )}
          </>
        )
      )}
      <SubmitForm api={api} />
    </Panel>
  );
}
