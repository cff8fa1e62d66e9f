import type { Database } from '../database/database.ts';
import type { Reader } from '../database/reader.ts';
import type { Entry } from '../database/types.ts';
import { unmetRequirement } from './obstacles.ts';
import { livingWorkers, namesIn, rowsOf } from './pool/reading.ts';
import {
  asOpenState,
  asResult,
  asSpec,
  keyOf,
  type OpenState,
  type Result,
  type Spec,
  specIdOf,
} from './pool/rows.ts';
import { idsOf } from './submitting.ts';
import type { JobInfo, JobStatus } from './types.ts';

export interface JobRecord {
  readonly id: string;
  readonly spec: Spec;
  readonly state?: OpenState;
  readonly result?: Result;
  readonly committed: boolean;
}

const statusByPhase = { unplaced: 'waiting', queued: 'queued', claimed: 'running' } as const;

export const statusOf = ({ result, state }: JobRecord): JobStatus =>
  result?.status ?? statusByPhase[state?.phase ?? 'unplaced'];

/** The jobs, oldest first; with `id`, only that job or array. The view must be a snapshot. */
export async function jobRecordsIn(view: Reader, id?: string): Promise<JobRecord[]> {
  const specs: Spec[] = [];
  const take = (value: unknown, key: string): void => {
    const spec = asSpec(value);
    if (spec?.id === key) specs.push(spec);
  };
  if (id !== undefined) take(await view.get(keyOf('spec', specIdOf(id))), specIdOf(id));
  else for await (const { key, value } of rowsOf(view, 'spec')) take(value, key);
  if (specs.length === 0) return [];

  const rows = { open: new Map<string, Entry>(), result: new Map<string, Entry>() };
  for (const kind of ['open', 'result'] as const)
    for await (const row of rowsOf(view, kind, id)) rows[kind].set(row.key, row);
  return specs
    .sort((a, b) => a.submittedAtMs - b.submittedAtMs)
    .flatMap((spec) =>
      (id?.includes('.') ? [id] : idsOf(spec)).flatMap((one) => {
        const [open, ended] = [rows.open.get(one), rows.result.get(one)];
        const [state, result] = [asOpenState(open?.value), asResult(ended?.value)];
        return state || result
          ? { id: one, spec, state, result, committed: (ended ?? open)?.committed ?? false }
          : [];
      }),
    );
}

/** Reads from one snapshot, since a job that ends moves from one kind of row to another. */
export async function jobRecordsAt(
  db: Database,
  view: 'local' | 'committed',
  id?: string,
): Promise<JobRecord[]> {
  const snapshot = db[view].snapshot({ prefix: keyOf('spec', '').subarray(0, -'spec/'.length) });
  return jobRecordsIn(snapshot, id).finally(snapshot.close);
}

export async function describeJobs(
  db: Database,
  records: readonly JobRecord[],
): Promise<JobInfo[]> {
  const nameOf = await namesIn(db);
  const profiles = (await livingWorkers(db)).map(({ profile }) => profile);
  const obstacles = new Map<Spec, string | undefined>();
  const obstacleTo = (spec: Spec): string | undefined => {
    if (!obstacles.has(spec))
      obstacles.set(spec, unmetRequirement(spec, profiles, nameOf(spec.needs.submitter)));
    return obstacles.get(spec);
  };
  return records.map((record) => {
    const { id, spec, state, result, committed } = record;
    const status = statusOf(record);
    const runs = result?.runs ?? [];
    const reason = result?.reason ?? (status === 'waiting' ? obstacleTo(spec) : undefined);
    return {
      id,
      ...(spec.name !== undefined && { name: spec.name }),
      // Shared by an array's jobs, as it may be large.
      command: Object.freeze(spec.command),
      submitter: nameOf(spec.needs.submitter),
      submittedAtMs: spec.submittedAtMs,
      cpus: spec.needs.cpus,
      memoryMb: spec.needs.memoryMb,
      nodes: spec.nodes,
      status,
      committed,
      attempts: (result ?? state)?.attempts ?? 0,
      workers: (result
        ? runs.map(({ worker }) => worker)
        : (state?.seats.map((seat) => seat.id) ?? [])
      ).map(nameOf),
      ...(reason !== undefined && { reason }),
      ...(result && {
        code: result.code,
        outputs: runs.flatMap(({ outputs, rank }) =>
          outputs.map(({ name, size, executable }) => ({
            name: spec.nodes > 1 ? `${rank}/${name}` : name,
            size,
            ...(executable === true && { executable }),
          })),
        ),
      }),
      ...(runs.length > 0 && {
        startedAtMs: Math.min(...runs.map((run) => run.startedAtMs)),
        endedAtMs: Math.max(...runs.map((run) => run.endedAtMs)),
      }),
    };
  });
}
