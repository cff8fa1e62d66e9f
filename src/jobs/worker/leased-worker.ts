// A worker during one lease. It connects the schedulers to the database.
import { setMaxListeners } from 'node:events';
import { toBase64 } from '../../base/bytes.ts';
import { messageOf } from '../../base/errors.ts';
import { onAbort } from '../../base/waiting.ts';
import { pause } from '../../sync/redial.ts';
import type { LogRequest } from '../logs.ts';
import { CanMatchmaker } from '../overlays/can/can.ts';
import { CellsMatchmaker } from '../overlays/cells/cells.ts';
import type { Messenger } from '../pool/messenger.ts';
import { livingWorkers } from '../pool/reading.ts';
import { type Assignee, indexOf, type WorkerRow } from '../pool/rows.ts';
import { JobTransitions, type OpenJob } from '../pool/transitions.ts';
import { Gangs } from '../scheduling/gangs/gangs.ts';
import { LocalQueue } from '../scheduling/local-queue.ts';
import { Scheduler } from '../scheduling/scheduler.ts';
import type { Board, Matchmaker, Query, Runner, Ticket, WorkerId } from '../scheduling/types.ts';
import { readLive } from './artifacts.ts';
import { Execution, type WorkerContext } from './execution.ts';
import { Mirror } from './mirror.ts';
import { ownerOf } from './ownership.ts';

const periodMs = 1_000;
const pollWorkersMs = 200;
const maxContacts = 5;

function ticketOf({ id, spec, state }: OpenJob): Ticket {
  const { needs, nodes, maxLatencyMs, submittedAtMs, array = 1 } = spec;
  const order = submittedAtMs + indexOf(id) / array;
  return {
    id,
    version: state.version,
    order,
    needs,
    nodes,
    maxLatencyMs,
    phase: state.phase,
    workers: state.seats.map((seat) => seat.id),
  };
}

export class LeasedWorker {
  readonly #context: WorkerContext;
  readonly #messenger: Messenger;
  readonly #own: WorkerRow;
  readonly #ending = new AbortController();
  readonly #mirror: Mirror;
  readonly #queue: LocalQueue;
  readonly #matchmaker: Matchmaker;
  readonly #scheduler: Scheduler;
  readonly #gangs: Gangs;
  readonly #executions = new Map<string, Execution>();
  /** The jobs that the schedulers have been told of. */
  readonly #told = new Map<string, Scheduler | Gangs>();
  /** The jobs, by id and version, that are being taken back from dead workers. */
  readonly #rescuing = new Set<string>();
  #liveWorkers = new Map<WorkerId, WorkerRow>();

  constructor(
    context: Omit<WorkerContext, 'transitions'>,
    messenger: Messenger,
    own: WorkerRow,
    liveWorkers: readonly WorkerRow[],
  ) {
    setMaxListeners(0, this.#ending.signal);
    this.#context = {
      ...context,
      transitions: new JobTransitions(context.db, this.#ending.signal),
    };
    this.#messenger = messenger;
    this.#own = own;
    this.#mirror = new Mirror(context.db, (id, job) => this.#tell(id, job));
    this.#setLiveWorkers(liveWorkers);
    const { profile } = own;
    const queue = new LocalQueue(profile);
    const Chosen = own.matchmaker === 'can' ? CanMatchmaker : CellsMatchmaker;
    const matchmaker = new Chosen({
      transport: messenger.transportFor(own.matchmaker),
      profile,
      load: () => queue.load,
      contacts: () => this.#contacts(),
      periodMs,
    });
    const parts = {
      profile,
      queue,
      matchmaker,
      board: this.#board,
      runner: this.#runner,
      periodMs,
    };
    this.#queue = queue;
    this.#matchmaker = matchmaker;
    this.#scheduler = new Scheduler({ ...parts, transport: messenger.transportFor('scheduler') });
    this.#gangs = new Gangs({ ...parts, transport: messenger.transportFor('gangs') });
  }

  /** Resolves when the signal fires, or the lease is seen to have ended; by then nothing of it runs. */
  async work(signal: AbortSignal): Promise<void> {
    const { handlers } = this.#messenger;
    const stopListening = onAbort(signal, () => this.#ending.abort());
    handlers
      .set(this.#own.matchmaker, (from, message) => this.#matchmaker.receive(from, message))
      .set('scheduler', (from, message) => this.#scheduler.receive(from, message))
      .set('gangs', (from, message) => this.#gangs.receive(from, message))
      .set('load', () => this.#queue.load)
      .set('obstacle', (_, id: string) => this.#gangs.obstacleTo(id))
      .set('holdups', () =>
        [...this.#executions].flatMap(([id, { holdup }]) => (holdup ? [[id, holdup]] : [])),
      )
      .set('find', (_, { query, limit }: { query: Query; limit: number }) =>
        this.#matchmaker.find(query, limit),
      )
      .set('log', (_, request: LogRequest) => this.#logOf(request));
    const tasks = [this.#mirror.follow(this.#ending.signal), this.#pollWorkers()];
    try {
      await Promise.race(tasks);
    } finally {
      stopListening();
      handlers.clear();
      this.#ending.abort();
      this.#matchmaker.close();
      const executions = [...this.#executions.values()];
      await Promise.allSettled([
        ...tasks,
        this.#scheduler.close(),
        this.#gangs.close(),
        ...executions.map((one) => one.stop()),
      ]);
      await Promise.all(executions.map(({ over }) => over));
    }
  }

  async #pollWorkers(): Promise<void> {
    const { db } = this.#context;
    while (
      !this.#ending.signal.aborted &&
      this.#liveWorkers.get(db.id)?.fence === this.#own.fence
    ) {
      await pause(pollWorkersMs, db.environment, this.#ending.signal);
      const before = this.#fences;
      this.#setLiveWorkers(await livingWorkers(db));
      if (this.#fences !== before) for (const [id, job] of this.#mirror.jobs) this.#tell(id, job);
    }
  }

  get #fences(): string {
    return String([...this.#liveWorkers.values()].map(({ fence }) => fence));
  }

  #setLiveWorkers(liveWorkers: readonly WorkerRow[]): void {
    this.#liveWorkers = new Map(liveWorkers.map((row) => [row.profile.id, row]));
  }

  #contacts(): WorkerId[] {
    const { db } = this.#context;
    const others = [...this.#liveWorkers.values()]
      .filter(
        ({ profile, matchmaker }) =>
          profile.id !== db.id &&
          matchmaker === this.#own.matchmaker &&
          this.#messenger.isReachable(profile.id),
      )
      .map(({ profile }) => profile.id);
    const [high = 0, low = 0] = db.environment.randomBytes(2);
    const start = (256 * high + low) % Math.max(1, others.length);
    return [...others.slice(start), ...others.slice(0, start)].slice(0, maxContacts);
  }

  #tell(id: string, job: OpenJob | undefined): void {
    if (this.#ending.signal.aborted) return;
    const execution = this.#executions.get(id);
    if (execution && execution.job.state.version !== job?.state.version) this.#retire(execution);
    if (job === undefined) {
      this.#told.get(id)?.forget(id);
      this.#told.delete(id);
      return;
    }
    const self = this.#context.db.id;
    const isOwner = ownerOf(id, this.#liveWorkers.values()) === self;
    const { seats } = job.state;
    // Mutant no-rescue: skip
    if (isOwner && !seats.every((seat) => this.#isAlive(seat))) this.#rescue(job);
    // An assignment under an earlier lease of this worker is left for the job's owner to take back.
    const isStale = seats.some((seat) => seat.id === self && seat.fence !== this.#own.fence);
    if (isStale || !(isOwner || this.#told.has(id) || seats.some((seat) => seat.id === self)))
      return;
    const scheduler = job.spec.nodes > 1 ? this.#gangs : this.#scheduler;
    this.#told.set(id, scheduler);
    scheduler.update(ticketOf(job), isOwner);
  }

  #isAlive({ id, fence }: Assignee): boolean {
    return this.#liveWorkers.get(id)?.fence === fence;
  }

  /** Takes a job back from a dead worker. It reads the leases again first, as the worker may only be new since the last poll. */
  #rescue(job: OpenJob): void {
    const { db, transitions } = this.#context;
    const task = `${job.id} ${job.state.version}`;
    if (this.#rescuing.has(task)) return;
    this.#rescuing.add(task);
    void this.#written(async () => {
      const fences = new Set((await db.leases.list()).map(({ fence }) => fence));
      return (
        !job.state.seats.every(({ fence }) => fences.has(fence)) &&
        transitions.lose(job, 'its worker was lost')
      );
    }).then(async () => {
      await pause(periodMs, db.environment, this.#ending.signal);
      this.#rescuing.delete(task);
      if (this.#mirror.jobs.get(job.id) === job) this.#tell(job.id, job);
    });
  }

  #retire(execution: Execution): Promise<void> {
    const { id } = execution.job;
    const stopping = execution.stop();
    void stopping
      .then(() => execution.over)
      .then(() => this.#executions.get(id) === execution && this.#executions.delete(id));
    return stopping;
  }

  async #logOf({ id, attempt, stream, start }: LogRequest): Promise<string> {
    const execution = this.#executions.get(id);
    return execution?.job.state.attempts === attempt
      ? toBase64(await readLive(execution.runDirectory, stream, start))
      : '';
  }

  #written(write: () => Promise<boolean>): Promise<boolean> {
    return write().catch((error: unknown) => {
      if (!this.#ending.signal.aborted)
        this.#context.report({ type: 'problem', message: messageOf(error) });
      return false;
    });
  }

  #jobOf({ id, version }: Ticket): OpenJob | undefined {
    const job = this.#mirror.jobs.get(id);
    return job?.state.version === version ? job : undefined;
  }

  get #board(): Board {
    const { transitions } = this.#context;
    const writing = (
      ticket: Ticket,
      workers: readonly WorkerId[],
      write: (job: OpenJob, seats: Assignee[]) => Promise<boolean>,
    ): Promise<boolean> => {
      const job = this.#jobOf(ticket);
      const seats = workers.flatMap((id) =>
        this.#liveWorkers.has(id) ? { id, fence: this.#liveWorkers.get(id)?.fence ?? 0 } : [],
      );
      return this.#written(
        async () => job !== undefined && seats.length === workers.length && write(job, seats),
      );
    };
    return {
      assign: (ticket, worker) =>
        writing(ticket, [worker], (job, [seat]) => transitions.assign(job, seat as Assignee)),
      claim: (ticket, workers) =>
        writing(ticket, workers, (job, seats) => transitions.claim(job, seats)),
      giveBack: (ticket) => writing(ticket, [], (job) => transitions.giveBack(job)),
    };
  }

  get #runner(): Runner {
    const executionOf = ({ id, version }: Ticket): Execution | undefined => {
      const execution = this.#executions.get(id);
      return execution?.job.state.version === version ? execution : undefined;
    };
    return {
      prepare: async (ticket) => {
        const job = this.#jobOf(ticket);
        if (job?.state.phase !== 'claimed' || this.#ending.signal.aborted) return false;
        const execution = new Execution(this.#context, job);
        this.#executions.set(job.id, execution);
        return execution.prepare();
      },
      run: async (ticket) => executionOf(ticket)?.run(),
      stop: async (ticket) => executionOf(ticket)?.stop(),
    };
  }
}
