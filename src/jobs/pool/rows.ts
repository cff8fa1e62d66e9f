// The pool's rows. A job has a spec for good, and either an open state or a result.
import { readJson } from '../../base/json.ts';
import { isCount } from '../../base/shapes.ts';
import { applicationsFolder, flawInPath } from '../../files/paths.ts';
import { reservedKey } from '../../machine/keys.ts';
import { isPlainObject } from '../../machine/value.ts';
import { jobLimits } from '../limits.ts';
import type { Needs, Profile, Ticket, WorkerId } from '../scheduling/types.ts';

export const kinds = ['spec', 'open', 'result', 'rank', 'tails', 'worker'] as const;
export type Kind = (typeof kinds)[number];

export const prefixOf = (kind: Kind): string => `jobs/${kind}/`;
export const keyOf = (kind: Kind, id: string): Uint8Array => reservedKey(prefixOf(kind) + id);

/** The jobs of an array share one spec. */
export const specIdOf = (id: string): string => id.split('.')[0] as string;
export const indexOf = (id: string): number => Number(id.split('.')[1] ?? 0);

export const isJobOf = (spec: Spec, id: string): boolean =>
  spec.array === undefined
    ? id === spec.id
    : isCount(indexOf(id)) && indexOf(id) < spec.array && id === `${spec.id}.${indexOf(id)}`;

export const flawInName = (name: string): string | undefined =>
  name.includes('\\') ? 'has a backslash in it' : flawInPath(name);

/** One job of one submission. */
interface Named {
  readonly id: string;
  readonly spec: Spec;
}

export const folderOf = (specId: string): string => `${applicationsFolder}/jobs/${specId}`;
export const inputFolder = ({ id, nonce }: Pick<Spec, 'id' | 'nonce'>): string =>
  `${folderOf(id)}/${nonce}/in`;
export const runFolder = ({ id, spec }: Named, attempt: number, rank: number): string =>
  `${folderOf(spec.id)}/${spec.nonce}/${indexOf(id)}-${attempt}-${rank}`;

export const tailsStart = ({ id, spec }: Named): string =>
  `${spec.id}/${spec.nonce}/${indexOf(id)}/`;
export const tailsKey = (job: Named, attempt: number, rank: number): Uint8Array =>
  keyOf('tails', `${tailsStart(job)}${attempt}/${rank}`);

export interface Input {
  readonly name: string;
  readonly size: number;
  readonly sha256: string;
  readonly executable: boolean;
}

export interface Spec {
  readonly format: 1;
  readonly id: string;
  /** Distinguishes this submission from others with the same id. */
  readonly nonce: string;
  readonly name?: string;
  readonly command: readonly string[];
  readonly env: Readonly<Record<string, string>>;
  readonly needs: Needs;
  readonly timeLimitMs: number;
  readonly retries: number;
  /** Absent unless it is an array. */
  readonly array?: number;
  readonly nodes: number;
  readonly maxLatencyMs?: number;
  readonly inputs: readonly Input[];
  /** The empty directories among its inputs. */
  readonly directories: readonly string[];
  readonly outputs: readonly string[];
  readonly submittedAtMs: number;
}

/** Any writer can put a row, so a worker goes by the submitter's signature. */
export interface SignedSpec {
  readonly json: string;
  readonly signature: Uint8Array;
}

export interface Assignee {
  readonly id: WorkerId;
  /** The fence of that worker's lease. */
  readonly fence: number;
}

export interface OpenState {
  /** The spec's nonce, so that no write meant for an earlier job with this id can apply. */
  readonly nonce: string;
  readonly version: number;
  readonly phase: Ticket['phase'];
  readonly seats: readonly Assignee[];
  /** How often it has been claimed; and of those runs, how many failed, and how many were lost with a worker. */
  readonly attempts: number;
  readonly failures: number;
  readonly losses: number;
}

export const firstStateOf = ({ nonce }: Pick<Spec, 'nonce'>): OpenState => ({
  nonce,
  version: 0,
  phase: 'unplaced',
  seats: [],
  attempts: 0,
  failures: 0,
  losses: 0,
});

export type Stream = 'stdout' | 'stderr';

/** A short log is in the row. A longer one is a file, of this many bytes. */
export type StoredLog = Uint8Array | number;

/** How one rank's process ended. */
export interface Run {
  readonly worker: WorkerId;
  readonly rank: number;
  readonly code: number;
  readonly reason?: string;
  readonly startedAtMs: number;
  readonly endedAtMs: number;
  readonly stdout: StoredLog;
  readonly stderr: StoredLog;
  readonly outputs: readonly Output[];
}

export interface Output {
  readonly name: string;
  readonly size: number;
  readonly executable?: true;
}

/** The end of a log, from that position. */
export interface Tail {
  readonly start: number;
  readonly bytes: Uint8Array;
}

/** What is kept of a run that is not in its job's result. */
export type Tails = Readonly<Record<Stream, Tail>>;

export interface Result {
  readonly status: 'succeeded' | 'failed' | 'cancelled';
  readonly code: number;
  readonly reason?: string;
  readonly attempts: number;
  readonly runs: readonly Run[];
}

/** What one rank tells the others during one attempt: its endpoint, and then how it ended. */
export interface RankRow {
  readonly attempt: number;
  readonly endpoint: string;
  readonly run?: Run;
}

export interface WorkerRow {
  readonly profile: Profile;
  readonly fence: number;
  readonly matchmaker: 'cells' | 'can';
}

const areTexts = (value: unknown): boolean =>
  Array.isArray(value) && value.every((one) => typeof one === 'string');
const areNames = (value: unknown): boolean =>
  areTexts(value) && !(value as string[]).some(flawInName);
const isUpTo = (value: unknown, most: number): boolean =>
  isCount(value) && (value as number) >= 1 && (value as number) <= most;
const areResources = (value: unknown): boolean =>
  isPlainObject(value) &&
  [value.cpus, value.memoryMb, value.diskMb].every(isCount) &&
  areTexts(value.labels);

/** A row that is not as this version writes it is passed over. */
export function asOpenState(value: unknown): OpenState | undefined {
  const isSound =
    isPlainObject(value) &&
    typeof value.nonce === 'string' &&
    [value.version, value.attempts, value.failures, value.losses].every(isCount) &&
    ['unplaced', 'queued', 'claimed'].includes(value.phase as string) &&
    Array.isArray(value.seats) &&
    value.seats.every((seat) => typeof seat?.id === 'string' && isCount(seat.fence));
  return isSound ? (value as unknown as OpenState) : undefined;
}

export function asWorkerRow(value: unknown): WorkerRow | undefined {
  const { profile, fence, matchmaker } = (value ?? {}) as WorkerRow;
  const isSound =
    isCount(fence) &&
    ['cells', 'can'].includes(matchmaker) &&
    areResources(profile) &&
    areTexts(profile.allows) &&
    areTexts([profile.id, profile.platform]);
  return isSound ? (value as WorkerRow) : undefined;
}

function isRun(value: unknown): boolean {
  const run = (value ?? {}) as Run;
  return (
    typeof run.worker === 'string' &&
    [run.rank, run.code, run.startedAtMs, run.endedAtMs].every(isCount) &&
    [run.stdout, run.stderr].every((log) => log instanceof Uint8Array || isCount(log)) &&
    Array.isArray(run.outputs) &&
    run.outputs.every((output) => typeof output?.name === 'string' && isCount(output.size))
  );
}

export function asResult(value: unknown): Result | undefined {
  const result = (value ?? {}) as Result;
  const isSound =
    ['succeeded', 'failed', 'cancelled'].includes(result.status) &&
    [result.code, result.attempts].every(isCount) &&
    areTexts([result.reason ?? '']) &&
    Array.isArray(result.runs) &&
    result.runs.every(isRun);
  return isSound ? result : undefined;
}

export function asTails(value: unknown): Tails | undefined {
  const { stdout, stderr } = (value ?? {}) as Partial<Tails>;
  const isSound = [stdout, stderr].every(
    (tail) => isCount(tail?.start) && tail?.bytes instanceof Uint8Array,
  );
  return isSound ? (value as Tails) : undefined;
}

export function asSpec(value: unknown): Spec | undefined {
  try {
    const spec: Spec = readJson((value as SignedSpec).json);
    const isSound =
      spec.format === 1 &&
      areTexts(spec.command) &&
      areResources(spec.needs) &&
      areTexts(Object.values(spec.env)) &&
      areTexts([spec.id, spec.nonce, spec.name ?? '', spec.needs.submitter]) &&
      (spec.needs.platform === undefined || typeof spec.needs.platform === 'string') &&
      (spec.maxLatencyMs === undefined || Number.isFinite(spec.maxLatencyMs)) &&
      /^[\w-]{1,64}$/.test(spec.id) &&
      /^[\da-f]{12}$/.test(spec.nonce) &&
      spec.inputs.every(({ name, size }) => isCount(size) && areNames([name])) &&
      [spec.directories, spec.outputs].every(areNames) &&
      isUpTo(spec.timeLimitMs, jobLimits.maxTimeLimitMs) &&
      isCount(spec.retries) &&
      isUpTo(spec.nodes, jobLimits.maxNodes) &&
      isUpTo(spec.array ?? 1, jobLimits.maxArray) &&
      isCount(spec.submittedAtMs);
    return isSound ? spec : undefined;
  } catch {
    return undefined;
  }
}
