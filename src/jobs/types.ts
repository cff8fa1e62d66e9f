// The shapes that an application passes in and gets back.
import type { Abortable } from '../database/types.ts';

export interface Requirements {
  /** 1 unless given. */
  cpus?: number;
  /** Set aside for the job, and its limit, in units of 2²⁰ bytes. 1,024 each unless given. */
  memoryMb?: number;
  diskMb?: number;
  /** As in `linux`, or `linux-x64`. */
  platform?: string;
  labels?: readonly string[];
}

export interface JobOptions extends Requirements, Abortable {
  name?: string;
  /** Makes a retry safe: the same job is submitted once, and another is refused. Letters, digits, `-` and `_`. */
  id?: string;
  env?: Readonly<Record<string, string>>;
  /** 24 hours unless given. */
  timeLimitMs?: number;
  /** How often it runs again after it fails. A run that is lost with its worker does not count. */
  retries?: number;
  /** Makes this many jobs, `ID.0` and on, each with `QUORATE_ARRAY_INDEX`. */
  array?: number;
  /** Files and directories on this machine. Each is put in the job's directory under its last name. */
  inputs?: readonly string[];
  /** Files and directories that the job leaves in its directory, and that are to be kept. */
  outputs?: readonly string[];
  /** Runs it on this many workers at once. */
  nodes?: number;
  /** The longest round trip that is allowed between any two of those workers. */
  maxLatencyMs?: number;
}

export type JobStatus = 'waiting' | 'queued' | 'running' | 'succeeded' | 'failed' | 'cancelled';

export interface JobInfo {
  id: string;
  name?: string;
  command: readonly string[];
  submitter: string;
  submittedAtMs: number;
  cpus: number;
  memoryMb: number;
  nodes: number;
  /** `waiting` has no worker yet, and `queued` is in one's queue. */
  status: JobStatus;
  /** False while what it says is tentative. A result is accepted once this is true. */
  committed: boolean;
  /** How often it has been claimed. */
  attempts: number;
  /** In order of rank. Once a parallel job has failed, only those whose runs had ended. */
  workers: string[];
  /** Why it waits, or why it failed. */
  reason?: string;
  /** Once it has ended. */
  code?: number;
  /** By the worker's clock. */
  startedAtMs?: number;
  endedAtMs?: number;
  outputs?: { name: string; size: number; executable?: true }[];
}

export interface JobListOptions extends Abortable {
  /** One job, or all of one array. */
  id?: string;
  status?: JobStatus;
  /** The newest so many. */
  limit?: number;
}

export interface LogOptions extends Abortable {
  /** Goes on until the job has ended. */
  follow?: boolean;
  /** Which rank's log, for a parallel job. 0 unless given. */
  rank?: number;
  /** From 1. The latest, unless given. */
  attempt?: number;
}

export interface LogPiece {
  stream: 'stdout' | 'stderr';
  bytes: Uint8Array;
  /** If this changes, the job has begun again. */
  attempt: number;
  /** How many bytes before these were not kept. */
  skipped?: number;
}

export interface WorkerOptions extends Abortable {
  /** The names of the members whose jobs it runs. */
  allow: readonly string[];
  /** What it offers. All that the machine has, unless given. */
  cpus?: number;
  memoryMb?: number;
  diskMb?: number;
  labels?: readonly string[];
  /** Where the other ranks of a parallel job reach this machine. */
  address?: string;
  /** Where jobs get their directories. Inside the replica's, unless given. */
  workDirectory?: string;
  /** All workers of a pool must use the same. */
  matchmaker?: 'cells' | 'can';
  /** How long after its death its jobs run again. 10 s unless given. */
  leaseMs?: number;
  onEvent?: (event: WorkerEvent) => void;
}

export type WorkerEvent =
  /** It has its lease, and takes jobs. */
  | { type: 'ready'; worker: WorkerInfo }
  /** It has no lease, for want of a quorum, and runs nothing. */
  | { type: 'waiting' }
  | { type: 'started'; job: string; attempt: number }
  | { type: 'ended'; job: string; attempt: number; code: number; reason?: string }
  | { type: 'problem'; message: string };

export interface WorkerInfo {
  name: string;
  cpus: number;
  memoryMb: number;
  diskMb: number;
  platform: string;
  labels: string[];
  allows: string[];
  /** If false, the worker has not reported its load, and the counts are 0. */
  reachable: boolean;
  running: number;
  queued: number;
}

export interface WorkerQuery extends Requirements, Abortable {
  /** `cpus`, `memoryMb` and `diskMb` are the least that a worker must have, and these the most. */
  maxCpus?: number;
  maxMemoryMb?: number;
  maxDiskMb?: number;
  /** Only those with a core to spare now. */
  idle?: boolean;
  /** 50 unless given. */
  limit?: number;
}

export interface FoundWorkers {
  workers: WorkerInfo[];
  /** False if some part of the pool did not answer. */
  complete: boolean;
  hops: number;
}
