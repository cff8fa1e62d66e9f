// People who submit, follow, cancel and remove jobs, on any member.
import { concatBytes, decodeUtf8 } from '../../base/bytes.ts';
import { InvalidInputError } from '../../base/errors.ts';
import { FileError } from '../../files/errors.ts';
import { submitJob } from '../../jobs/submitting.ts';
import type { JobInfo } from '../../jobs/types.ts';
import { demand } from '../checks/history.ts';
import { type JobOrder, printedBy } from '../checks/jobs.ts';
import type { Member, PoolCluster } from './cluster.ts';
import type { PoolSimulation } from './simulation.ts';
import { pieceOf } from './site.ts';

export interface Client {
  readonly weight: number;
  act(member: Member): Promise<unknown>;
}

/** Several clients give these ids, to different jobs. */
const sharedIds = ['x', 'y'];

export class Clients {
  readonly all: readonly Client[] = [
    { weight: 8, act: (member) => this.#submit(member) },
    { weight: 2, act: (member) => this.#submit(member, this.#simulation.random.pick(sharedIds)) },
    this.#onJob(1, (member, job) => this.#cancel(member, job)),
    this.#onJob(3, (member, job) => this.#remove(member, job)),
    this.#onJob(2, (member, job) => this.#follow(member, job)),
    { weight: 0.7, act: (member) => this.#restartWorker(member) },
  ];
  readonly #simulation: PoolSimulation;
  readonly #cluster: PoolCluster;

  constructor(simulation: PoolSimulation, cluster: PoolCluster) {
    this.#simulation = simulation;
    this.#cluster = cluster;
  }

  /** Its logs and outputs must be those of the runs that were accepted. */
  async checkBelongings({ jobs, name }: Member, job: JobInfo): Promise<void> {
    for (const run of this.#cluster.auditResult(job)) {
      const { rank, order } = run;
      const [log, output]: [Uint8Array[], Uint8Array[]] = [[], []];
      for await (const { bytes } of jobs.logs(job.id, { rank })) log.push(bytes);
      if (order.hasFiles) {
        for await (const bytes of jobs.readOutput(job.id, job.nodes > 1 ? `${rank}/out` : 'out'))
          output.push(bytes);
        if (run.worker.name !== name) this.#simulation.mark('output fetched');
      }
      for (const parts of order.hasFiles ? [log, output] : [log])
        demand(
          decodeUtf8(concatBytes(parts)) === printedBy(run),
          () => `what ${name} has of ${job.id} is not what rank ${rank} left`,
        );
    }
  }

  /** The job may be gone by then, or be another. */
  #onJob(weight: number, act: (member: Member, job: JobInfo) => Promise<void>): Client {
    return {
      weight,
      act: async (member) => {
        const jobs = await member.jobs.list({ limit: 12 });
        if (jobs.length === 0) return;
        await act(member, this.#simulation.random.pick(jobs)).catch((error: unknown) => {
          if (!(error instanceof InvalidInputError)) throw error;
        });
      },
    };
  }

  async #submit({ db, name }: Member, sharedId?: string): Promise<void> {
    const simulation = this.#simulation;
    const { random, orders, plan } = simulation;
    const able = plan.offers.filter(({ allow }) => allow.includes(name)).length;
    const nodes = random.chance(0.25) ? random.integer(2, Math.min(3, able)) : 1;
    const order: JobOrder = {
      token: `t${orders.size}`,
      submitter: name,
      cpus: nodes > 2 ? 1 : random.pick([1, 1, 2]),
      memoryMb: random.pick([100, 100, 600]),
      nodes,
      retries: random.pick([0, 0, 2]),
      durationMs: random.pick([5, 300, 300, 3_000, sharedId ? 5 : 12_000]),
      failingAttempts: random.pick([0, 0, 0, 1, 99]),
      hasFiles: random.chance(0.25),
      isTalkative: random.chance(0.1),
    };
    const { token, cpus, memoryMb, retries, hasFiles } = order;
    const id = sharedId ?? token;
    const array = order.durationMs < 1_000 && random.chance(0.3) ? random.integer(2, 6) : undefined;
    orders.set(token, order);
    simulation.note(`${name} submits ${id}, array ${array}: ${JSON.stringify(order)}`);
    const options = { id, cpus, memoryMb, nodes, retries, array, outputs: hasFiles ? ['out'] : [] };
    const luggage = { jobFiles: hasFiles ? [pieceOf('in', token)] : [], directories: [] };
    try {
      await submitJob(db, [token], options, async () => luggage);
      if (sharedId === undefined) simulation.owed.add(token);
    } catch (error) {
      if (!(sharedId && error instanceof InvalidInputError)) throw error;
      simulation.mark('id contested');
    }
  }

  async #cancel({ jobs, name }: Member, { id, status }: JobInfo): Promise<void> {
    this.#simulation.note(`${name} cancels ${id}`);
    if ((await jobs.cancel(id)) > 0 && status === 'running') this.#simulation.mark('run cancelled');
  }

  async #remove({ jobs, name }: Member, job: JobInfo): Promise<void> {
    const simulation = this.#simulation;
    const id = simulation.random.chance(0.6)
      ? simulation.random.pick(sharedIds)
      : job.id.split('.')[0];
    const all = await jobs.list({ id });
    if (all.length === 0 || all.some(({ code, committed }) => code === undefined || !committed))
      return;
    simulation.note(`${name} removes ${id}`);
    simulation.owed.delete(id as string);
    await jobs.remove(id as string);
    simulation.mark('job removed');
  }

  /** Whatever comes must be what that attempt printed, in order. */
  async #follow({ jobs, name }: Member, { id, command }: JobInfo): Promise<void> {
    const { audit, orders, owed } = this.#simulation;
    const order = orders.get(command[0] as string) as JobOrder;
    if (!owed.has(order.token)) return;
    const texts = new Map<number, string>();
    try {
      for await (const { bytes, attempt } of jobs.logs(id, { follow: true })) {
        const text = (texts.get(attempt) ?? '') + decodeUtf8(bytes);
        texts.set(attempt, text);
        const run = audit.runsOf(order, id).find((one) => one.attempt === attempt && !one.rank);
        demand(
          run && printedBy(run).startsWith(text),
          () => `${name} is shown a wrong log of ${id}`,
        );
      }
      await jobs.wait(id);
    } catch (error) {
      if (owed.has(order.token) || !(error instanceof FileError)) throw error;
    }
    if (texts.size > 1) this.#simulation.mark('log followed across attempts');
  }

  async #restartWorker(member: Member): Promise<void> {
    const { work } = member;
    if (work === undefined) return;
    this.#simulation.note(`${member.name} stops its worker`);
    member.work = undefined;
    await work.worker.stop();
    await member.process.sleep(this.#simulation.random.exponential(2_000));
    await this.#cluster.startWorker(member);
  }
}
