// What the schedulers and the overlays share. None of them touches a disk, a socket or a clock of its own.
import type { Environment } from '../../base/environment.ts';

/** The id of the member that it runs on. */
export type WorkerId = string;

export interface Resources {
  readonly cpus: number;
  readonly memoryMb: number;
  readonly diskMb: number;
}

/** What a worker offers. It does not change while the worker runs. */
export interface Profile extends Resources {
  readonly id: WorkerId;
  /** As in `linux-x64`. */
  readonly platform: string;
  readonly labels: readonly string[];
  /** The speed of one core: 1 is usual, and 2 is twice as fast. */
  readonly speed: number;
  /** The ids of the members whose jobs it runs. */
  readonly allows: readonly string[];
}

/** What a job takes of a worker; a parallel job, of each. */
export interface Needs extends Resources {
  readonly platform?: string;
  readonly labels: readonly string[];
  readonly submitter: string;
}

export interface Load {
  readonly waiting: number;
  readonly running: number;
  /** What is not in use now. */
  readonly free: Resources;
  /** What the waiting jobs ask for, added up. */
  readonly demand: Resources;
}

/** A worker's report of itself, which may be some seconds old. */
export interface Sighting {
  readonly profile: Profile;
  readonly load: Load;
}

export interface Query {
  readonly min?: Partial<Resources>;
  readonly max?: Partial<Resources>;
  readonly platform?: string;
  readonly labels?: readonly string[];
  readonly submitter?: string;
  /** Only those that have this much unused now. */
  readonly free?: Partial<Resources>;
}

export interface Found {
  readonly workers: readonly Sighting[];
  /** False if it stopped short of the limit, and some part of the overlay did not answer. */
  readonly isComplete: boolean;
  /** The workers that the query went to, and those of them that did not match. */
  readonly hops: number;
  readonly wastedHops: number;
}

/** A message is plain JSON. It may be lost, late or repeated, and `send` never throws. */
export interface Transport {
  readonly self: WorkerId;
  readonly environment: Environment;
  send(to: WorkerId, message: unknown): void;
  /** False if it is known that a message would not arrive. */
  isReachable(worker: WorkerId): boolean;
}

export interface MatchmakerParts {
  readonly transport: Transport;
  readonly profile: Profile;
  load(): Load;
  /** A few workers to start from, and to heal a partition with. It may give others each time. */
  contacts(): readonly WorkerId[];
  /** The period of gossip, or of heartbeats. */
  readonly periodMs: number;
}

/** Finds workers with no directory. All that it says is a hint. It joins when it is made. */
export interface Matchmaker {
  /** Finds up to `limit` workers that match. It ends in bounded time, and never throws. */
  find(query: Query, limit: number): Promise<Found>;
  /** A worker that fits, and should get to the job soon. Undefined if none was found. */
  place(needs: Needs): Promise<WorkerId | undefined>;
  /** The workers that this one already hears from, at no extra cost. */
  neighbours(): readonly Sighting[];
  receive(from: WorkerId, message: unknown): void;
  close(): void;
}

/** An unfinished job, as it is committed. */
export interface Ticket {
  readonly id: string;
  /** Rises with each change. */
  readonly version: number;
  /** Jobs take their turns by this, and then by id. */
  readonly order: number;
  readonly needs: Needs;
  /** More than one makes it parallel. */
  readonly nodes: number;
  /** The longest round trip that is allowed between any two of its workers. */
  readonly maxLatencyMs?: number;
  /** A parallel job is never `queued`: it goes from `unplaced` to `claimed`. */
  readonly phase: 'unplaced' | 'queued' | 'claimed';
  /** None; the one in whose queue it is; or those that run it, by rank. */
  readonly workers: readonly WorkerId[];
}

/**
 * Commits the schedulers' decisions. Each applies only if the ticket is still at that version and the workers
 * are alive. A method resolves with whether it applied, and never throws; the new ticket arrives separately.
 */
export interface Board {
  assign(ticket: Ticket, worker: WorkerId): Promise<boolean>;
  claim(ticket: Ticket, workers: readonly WorkerId[]): Promise<boolean>;
  /** Back to `unplaced`. It does not count against the job. */
  giveBack(ticket: Ticket): Promise<boolean>;
}

/** Runs a claimed job here. */
export interface Runner {
  /** Does everything but start the job. False if it cannot run; the runner has then updated the ticket. */
  prepare(ticket: Ticket): Promise<boolean>;
  /** Resolves when the job's processes have ended. The runner updates the ticket. */
  run(ticket: Ticket): Promise<void>;
  /** Ends whatever the other two have begun for that version. Resolves once nothing of it runs. */
  stop(ticket: Ticket): Promise<void>;
}
