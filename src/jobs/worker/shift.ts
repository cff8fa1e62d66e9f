// A worker for as long as one lease of its lasts. It joins the schedulers to the database.
import { setMaxListeners } from 'node:events';
import { toBase64 } from '../../base/bytes.ts';
import { messageOf } from '../../base/errors.ts';
import { onAbort } from '../../base/waiting.ts';
import { pause } from '../../sync/redial.ts';
import type { LogRequest } from '../logs.ts';
import { CanMatchmaker } from '../overlays/can/can.ts';
import { CellsMatchmaker } from '../overlays/cells/cells.ts';
import type { Exchange } from '../pool/exchange.ts';
import { Ledger, type OpenJob } from '../pool/ledger.ts';
import { livingWorkers } from '../pool/reading.ts';
import { indexOf, type Seat, type WorkerRow } from '../pool/rows.ts';
import { Gangs } from '../scheduling/gangs/gangs.ts';
import { LocalQueue } from '../scheduling/local-queue.ts';
import { Scheduler } from '../scheduling/scheduler.ts';
import type { Board, Matchmaker, Query, Runner, Ticket, WorkerId } from '../scheduling/types.ts';
import { readLive } from './belongings.ts';
import { ownerOf } from './crew.ts';
import { Execution, type Shop } from './execution.ts';
import { Mirror } from './mirror.ts';

const periodMs = 1_000;
const rollCallMs = 200;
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

export class Shift {
  readonly #shop: Shop;
  readonly #exchange: Exchange;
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
  /** The versions that are being taken from dead workers. */
  readonly #rescuing = new Set<string>();
  #crew = new Map<WorkerId, WorkerRow>();

  constructor(
    shop: Omit<Shop, 'ledger'>,
    exchange: Exchange,
    own: WorkerRow,
    crew: readonly WorkerRow[],
  ) {
    setMaxListeners(0, this.#ending.signal);
    this.#shop = { ...shop, ledger: new Ledger(shop.db, this.#ending.signal) };
    this.#exchange = exchange;
    this.#own = own;
    this.#mirror = new Mirror(shop.db, (id, job) => this.#tell(id, job));
    this.#takeCrew(crew);
    const { profile } = own;
    const queue = new LocalQueue(profile);
    const Chosen = own.matchmaker === 'can' ? CanMatchmaker : CellsMatchmaker;
    const matchmaker = new Chosen({
      post: exchange.postFor(own.matchmaker),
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
    this.#scheduler = new Scheduler({ ...parts, post: exchange.postFor('scheduler') });
    this.#gangs = new Gangs({ ...parts, post: exchange.postFor('gangs') });
  }

  /** Resolves when the signal fires, or the lease is seen to have ended; by then nothing of it runs. */
  async work(signal: AbortSignal): Promise<void> {
    const { handlers } = this.#exchange;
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
    const tasks = [this.#mirror.follow(this.#ending.signal), this.#callRoll()];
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

  async #callRoll(): Promise<void> {
    const { db } = this.#shop;
    while (!this.#ending.signal.aborted && this.#crew.get(db.id)?.fence === this.#own.fence) {
      await pause(rollCallMs, db.environment, this.#ending.signal);
      const before = this.#roll;
      this.#takeCrew(await livingWorkers(db));
      if (this.#roll !== before) for (const [id, job] of this.#mirror.jobs) this.#tell(id, job);
    }
  }

  get #roll(): string {
    return String([...this.#crew.values()].map(({ fence }) => fence));
  }

  #takeCrew(crew: readonly WorkerRow[]): void {
    this.#crew = new Map(crew.map((row) => [row.profile.id, row]));
  }

  #contacts(): WorkerId[] {
    const { db } = this.#shop;
    const others = [...this.#crew.values()]
      .filter(
        ({ profile, matchmaker }) =>
          profile.id !== db.id &&
          matchmaker === this.#own.matchmaker &&
          this.#exchange.isReachable(profile.id),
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
    const self = this.#shop.db.id;
    const isOwner = ownerOf(id, this.#crew.values()) === self;
    const { seats } = job.state;
    // Mutant no-rescue: skip
    if (isOwner && !seats.every((seat) => this.#isAlive(seat))) this.#rescue(job);
    // A seat of this worker's from an earlier lease is its owner's to clear.
    const isStale = seats.some((seat) => seat.id === self && seat.fence !== this.#own.fence);
    if (isStale || !(isOwner || this.#told.has(id) || seats.some((seat) => seat.id === self)))
      return;
    const scheduler = job.spec.nodes > 1 ? this.#gangs : this.#scheduler;
    this.#told.set(id, scheduler);
    scheduler.update(ticketOf(job), isOwner);
  }

  #isAlive({ id, fence }: Seat): boolean {
    return this.#crew.get(id)?.fence === fence;
  }

  /** The seat may only be newer than the last roll call, so the leases are read again first. */
  #rescue(job: OpenJob): void {
    const { db, ledger } = this.#shop;
    const task = `${job.id} ${job.state.version}`;
    if (this.#rescuing.has(task)) return;
    this.#rescuing.add(task);
    void this.#written(async () => {
      const fences = new Set((await db.leases.list()).map(({ fence }) => fence));
      return (
        !job.state.seats.every(({ fence }) => fences.has(fence)) &&
        ledger.lose(job, 'its worker was lost')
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
      ? toBase64(await readLive(execution.stall, stream, start))
      : '';
  }

  #written(write: () => Promise<boolean>): Promise<boolean> {
    return write().catch((error: unknown) => {
      if (!this.#ending.signal.aborted)
        this.#shop.report({ type: 'problem', message: messageOf(error) });
      return false;
    });
  }

  #jobOf({ id, version }: Ticket): OpenJob | undefined {
    const job = this.#mirror.jobs.get(id);
    return job?.state.version === version ? job : undefined;
  }

  get #board(): Board {
    const { ledger } = this.#shop;
    const writing = (
      ticket: Ticket,
      workers: readonly WorkerId[],
      write: (job: OpenJob, seats: Seat[]) => Promise<boolean>,
    ): Promise<boolean> => {
      const job = this.#jobOf(ticket);
      const seats = workers.flatMap((id) =>
        this.#crew.has(id) ? { id, fence: this.#crew.get(id)?.fence ?? 0 } : [],
      );
      return this.#written(
        async () => job !== undefined && seats.length === workers.length && write(job, seats),
      );
    };
    return {
      assign: (ticket, worker) =>
        writing(ticket, [worker], (job, [seat]) => ledger.assign(job, seat as Seat)),
      claim: (ticket, workers) =>
        writing(ticket, workers, (job, seats) => ledger.claim(job, seats)),
      giveBack: (ticket) => writing(ticket, [], (job) => ledger.giveBack(job)),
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
        const execution = new Execution(this.#shop, job);
        this.#executions.set(job.id, execution);
        return execution.prepare();
      },
      run: async (ticket) => executionOf(ticket)?.run(),
      stop: async (ticket) => executionOf(ticket)?.stop(),
    };
  }
}
