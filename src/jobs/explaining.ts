// Adds to a list of jobs the reasons that their rows do not show.
import { shortList } from '../base/words.ts';
import type { Database } from '../database/database.ts';
import type { Messenger } from './pool/messenger.ts';
import { livingWorkers, namesIn } from './pool/reading.ts';
import type { JobInfo } from './types.ts';
import { ownerOf } from './worker/ownership.ts';

const maxAsked = 20;
const answerMs = 500;
/** Far longer than a commit takes with a quorum in reach. */
const overdueMs = 2_000;

async function explainTentative(db: Database, jobs: readonly JobInfo[]): Promise<void> {
  const dueMs = db.environment.nowMs() - overdueMs;
  const overdue = jobs.filter(
    ({ committed, attempts, reason, submittedAtMs }) =>
      !committed && attempts === 0 && !reason && submittedAtMs < dueMs,
  );
  if (overdue.length === 0) return;
  const { waitingFor, connected } = await db.status();
  const absent = waitingFor.filter((name) => !connected.includes(name));
  if (absent.length === 0) return;
  for (const job of overdue)
    job.reason = `It needs a quorum, and this member has not heard from ${shortList(absent, 'or')}.`;
}

export async function explain(
  db: Database,
  messenger: Messenger,
  jobs: readonly JobInfo[],
): Promise<void> {
  await explainTentative(db, jobs);
  const running = new Map(jobs.flatMap((job) => (job.status === 'running' ? [[job.id, job]] : [])));
  const parallel = jobs.filter(
    ({ status, nodes, reason }) => status === 'waiting' && nodes > 1 && !reason,
  );
  if (running.size + parallel.length === 0) return;
  const [liveWorkers, nameOf] = [await livingWorkers(db), await namesIn(db)];
  const busy = new Set([...running.values()].flatMap(({ workers }) => workers));

  /** Only a parallel job's owner knows whether its workers are near enough to each other. */
  const askOwner = async (job: JobInfo): Promise<void> => {
    const reason = await messenger.ask(
      ownerOf(job.id, liveWorkers) ?? '',
      'obstacle',
      job.id,
      answerMs,
    );
    if (typeof reason === 'string') job.reason = reason;
  };
  const askRunner = async (worker: string): Promise<void> => {
    const holdups = await messenger.ask(worker, 'holdups', null, answerMs);
    if (holdups === undefined)
      for (const job of running.values())
        if (job.workers.includes(nameOf(worker)))
          job.reason ??= `Its worker, ${nameOf(worker)}, does not answer this member.`;
    for (const holdup of Array.isArray(holdups) ? holdups : []) {
      const job = running.get(holdup?.[0]);
      if (job && typeof holdup[1] === 'string') job.reason = holdup[1];
    }
  };
  const runners = liveWorkers.map(({ profile }) => profile.id).filter((id) => busy.has(nameOf(id)));
  await Promise.all([
    ...parallel.slice(0, maxAsked).map(askOwner),
    ...runners.slice(0, maxAsked).map(askRunner),
  ]);
}
