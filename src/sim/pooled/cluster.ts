// Simulated machines that run the shipped pool, and what is checked on each as it goes.
import { present } from '../../base/assert.ts';
import { WatchOverflowError } from '../../base/errors.ts';
import { jobService } from '../../jobs/attach.ts';
import { Jobs } from '../../jobs/jobs.ts';
import { describeJobs, jobRecordsAt } from '../../jobs/listing.ts';
import { keyOf, prefixOf } from '../../jobs/pool/rows.ts';
import type { JobInfo, WorkerEvent } from '../../jobs/types.ts';
import { Worker } from '../../jobs/worker/worker.ts';
import { reservedText } from '../../machine/keys.ts';
import { demand } from '../checks/history.ts';
import type { SeenRun } from '../checks/jobs.ts';
import { Dialer, peersOf } from '../connected/dialer.ts';
import { FileStores } from '../world/file-stores.ts';
import { type Machine, type Node, untilKilled } from '../world/machine.ts';
import type { PoolSimulation } from './simulation.ts';
import { SimulatedSite } from './site.ts';

export interface Member extends Node {
  readonly jobs: Jobs;
  /** Undefined if the member is no worker, or its worker is starting. */
  work?: { readonly worker: Worker; readonly runtime: SimulatedSite };
}

export class PoolCluster {
  readonly #simulation: PoolSimulation;
  readonly #dialer: Dialer;
  readonly #files = new FileStores();
  readonly #members = new WeakMap<Node, Member>();

  constructor(simulation: PoolSimulation) {
    this.#simulation = simulation;
    this.#dialer = new Dialer(simulation.world);
  }

  /** Undefined while the machine is off, or starting. */
  memberOn({ node }: Machine): Member | undefined {
    return node && this.#members.get(node);
  }

  get members(): Member[] {
    return this.#simulation.world.machines.flatMap((machine) => this.memberOn(machine) ?? []);
  }

  async boot(machine: Machine): Promise<void> {
    const simulation = this.#simulation;
    const node = await machine.start(simulation.world.space);
    if (node === undefined) return;
    this.#files.attach(machine, node, simulation.random);
    const member = { ...node, jobs: new Jobs(node.db, jobService(node.db)) };
    this.#members.set(node, member);
    this.#dialer.plugIn(node, peersOf(simulation.plan, node.name), new AbortController().signal);
    void simulation.spawn(() => this.#watchResults(member));
    await untilKilled(node.process, this.startWorker(member));
  }

  async startWorker(member: Member): Promise<void> {
    const simulation = this.#simulation;
    const { offers, matchmaker, leaseMs } = simulation.plan;
    const { db, name } = member;
    const offer = offers.find((one) => one.name === name);
    if (offer === undefined) return;
    const runtime = new SimulatedSite(simulation, member, offer, (run) => {
      this.#markStart(run);
      void simulation.spawn(() => this.#checkClaim(member, run));
    });
    const onEvent = (event: WorkerEvent): void => {
      if (event.type === 'ready') simulation.note(`${name} has a lease`);
      if (event.type === 'problem') simulation.note(`${name} has a problem: ${event.message}`);
    };
    const options = { allow: offer.allow, matchmaker, leaseMs, onEvent };
    const worker = await Worker.start(db, jobService(db).messenger, options, async () => runtime);
    worker.ready.catch(() => {});
    worker.ended.catch((error: unknown) => simulation.fail(error));
    member.work = { worker, runtime };
  }

  /** Returns the runs that produced the result. */
  auditResult(job: JobInfo): SeenRun[] {
    const { audit, orders } = this.#simulation;
    const order = present(orders.get(job.command[0] as string), 'the job was submitted');
    return audit.sawResult(order, job, JSON.stringify(job));
  }

  #markStart({ order, job, attempt }: SeenRun): void {
    const simulation = this.#simulation;
    const earlier = simulation.audit.runsOf(order, job).filter((run) => run.attempt < attempt);
    if (earlier.some(({ code }) => code)) simulation.mark('run retried');
    if (earlier.length > 0 && order.nodes > 1) simulation.mark('parallel job begun again');
    if (earlier.some(({ isOver }) => !isOver)) simulation.mark('run overlapped its successor');
    if (simulation.audit.runs.some((run) => run.job === job && run.order !== order))
      simulation.mark('id given again');
    if (!this.members.some(({ name }) => name === order.submitter))
      simulation.mark('job started while its submitter was off');
  }

  /** Later changes may have been committed by now, but that claim must have been. */
  async #checkClaim({ db }: Member, { order, job, attempt, rank }: SeenRun): Promise<void> {
    const [{ spec, state } = {}] = await jobRecordsAt(db, 'committed', job);
    if (state === undefined || spec?.command[0] !== order.token || state.attempts > attempt) return;
    demand(
      state.attempts === attempt && (state.phase !== 'claimed' || state.seats[rank]?.id === db.id),
      () => `${db.name} has started attempt ${attempt} of ${job} on no committed claim`,
    );
  }

  async #watchResults({ db }: Member): Promise<void> {
    for (;;)
      try {
        const prefix = keyOf('result', '');
        for await (const { key } of db.committed.watch<unknown, Uint8Array>({
          prefix,
          keyEncoding: 'bytes',
        })) {
          const id = reservedText(key).slice(prefixOf('result').length);
          const ended = (await jobRecordsAt(db, 'committed', id)).filter(({ result }) => result);
          for (const job of await describeJobs(db, ended)) this.auditResult(job);
        }
        return;
      } catch (error) {
        if (!(error instanceof WatchOverflowError)) throw error;
      }
  }
}
