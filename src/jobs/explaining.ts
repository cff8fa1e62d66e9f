// Adds to a list of jobs the reasons that only their workers know.
import type { Database } from '../database/database.ts';
import type { Exchange } from './pool/exchange.ts';
import { livingWorkers, namesIn } from './pool/reading.ts';
import type { JobInfo } from './types.ts';
import { ownerOf } from './worker/crew.ts';

const maxAsked = 20;
const answerMs = 500;

export async function explain(
  db: Database,
  exchange: Exchange,
  jobs: readonly JobInfo[],
): Promise<void> {
  const running = new Map(jobs.flatMap((job) => (job.status === 'running' ? [[job.id, job]] : [])));
  const parallel = jobs.filter(
    ({ status, nodes, reason }) => status === 'waiting' && nodes > 1 && !reason,
  );
  if (running.size + parallel.length === 0) return;
  const [crew, nameOf] = [await livingWorkers(db), await namesIn(db)];
  const busy = new Set([...running.values()].flatMap(({ workers }) => workers));

  /** Only a parallel job's owner knows whether its workers are near enough to each other. */
  const askOwner = async (job: JobInfo): Promise<void> => {
    const reason = await exchange.ask(ownerOf(job.id, crew) ?? '', 'obstacle', job.id, answerMs);
    if (typeof reason === 'string') job.reason = reason;
  };
  const askRunner = async (worker: string): Promise<void> => {
    const holdups = await exchange.ask(worker, 'holdups', null, answerMs);
    for (const holdup of Array.isArray(holdups) ? holdups : []) {
      const job = running.get(holdup?.[0]);
      if (job && typeof holdup[1] === 'string') job.reason = holdup[1];
    }
  };
  const runners = crew.map(({ profile }) => profile.id).filter((id) => busy.has(nameOf(id)));
  await Promise.all([
    ...parallel.slice(0, maxAsked).map(askOwner),
    ...runners.slice(0, maxAsked).map(askRunner),
  ]);
}
