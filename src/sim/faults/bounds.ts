// Clients that read and write under a bound, and that follow a counter to within a margin.

import { BoundError, RejectedError } from '../../base/errors.ts';
import type { Subscription } from '../../database/coordination/subscription.ts';
import { boundsIn } from '../../machine/features/bounds/bound.ts';
import {
  type Addition,
  checkListings,
  checkSamples,
  type Limits,
  type Listing,
  type Sample,
} from '../checks/bounds.ts';
import { demand } from '../checks/history.ts';
import type { Node } from '../world/machine.ts';
import { onMember } from './clients.ts';
import type { Action, Simulation, Workload } from './simulation.ts';

const prefix = '~/bounded/';
const counter = '~/counter';

export class BoundsWorkload implements Workload {
  readonly #simulation: Simulation;
  readonly #limits: Limits;
  readonly #isEager: boolean;
  readonly #writes: Addition[] = [];
  readonly #listings: Listing[] = [];
  readonly #additions: Addition[] = [];
  readonly #samples: Sample[] = [];
  readonly #subscribers = new Map<Subscription, Node>();

  readonly actions: readonly Action[] = [
    onMember(8, (_, node) => this.#add(node, `${prefix}${this.#writes.length}`, this.#writes)),
    onMember(8, (_, node) => this.#list(node)),
    onMember(0.3, (_, node) => this.#set(node)),
    onMember(10, (_, node) => this.#add(node, counter, this.#additions)),
    onMember(1.5, (_, node) => this.#subscribe(node)),
    onMember(2, (_, node) => this.#estimate(node)),
  ];

  constructor(simulation: Simulation) {
    const { random, plan } = simulation;
    const some = (choices: number[]): number | undefined =>
      random.chance(0.5) ? random.pick(choices) : undefined;
    const limits = {
      numerical: some([0, 4, 8, 20]),
      order: some([0, 1, 3]),
      stalenessMs: some([0, 10 * plan.meanGapMs, 40 * plan.meanGapMs]),
    };
    const isNone = Object.values(limits).every((limit) => limit === undefined);
    this.#simulation = simulation;
    this.#limits = random.chance(0.15)
      ? { numerical: 0, order: 0, stalenessMs: 0 }
      : isNone
        ? { numerical: 6 }
        : limits;
    this.#isEager = random.chance(0.5);
    simulation.note(`the bound is ${JSON.stringify(this.#limits)}`);
  }

  async prepare(founder: Node): Promise<void> {
    await this.#set(founder);
    // Subscribe before the faults start, or few runs would manage to.
    if (this.#simulation.random.chance(0.7))
      this.#simulation.spawn(() =>
        this.#subscribe(founder).catch((error: unknown) =>
          this.#simulation.throwUnlessExpected(error, founder.name),
        ),
      );
  }

  check(): void {
    const { history } = this.#simulation;
    const isOwed = (machine: string): boolean => this.#simulation.isOwed(machine);
    checkListings(this.#limits, this.#writes, this.#listings, history, isOwed);
    checkSamples(this.#additions, this.#samples, isOwed);
  }

  async #set({ db }: Node): Promise<void> {
    const options = {
      ...this.#limits,
      eager: this.#isEager,
      timeoutMs: this.#simulation.clientTimeoutMs,
    };
    await db.bounds.set(prefix, options).catch(unlessRejected);
  }

  async #add({ name: machine, db }: Node, key: string, all: Addition[]): Promise<void> {
    const simulation = this.#simulation;
    const { history, random, world } = simulation;
    const write: Addition = {
      key,
      machine,
      by: random.pick([1, 1, 1, 2, -1, 5]),
      startedAt: history.tick(),
    };
    all.push(write);
    simulation.note(`${machine} adds ${write.by} to ${key}`);
    const id = random.chance(0.2) ? `added-${write.startedAt}` : undefined;
    const client = db.session({ guarantees: [], timeoutMs: simulation.clientTimeoutMs });
    for (let tries = id === undefined ? 1 : 2; tries > 0; tries--) {
      try {
        const receipt = await client.add(key, write.by, { id });
        if (receipt.status === 'rejected') return;
        Object.assign(write, {
          id: receipt.id,
          acknowledgedAt: history.tick(),
          acknowledgedMs: world.scheduler.nowMs,
          wasFinal: receipt.status === 'committed',
        });
        simulation.note(`${machine} acknowledges ${write.by} to ${key}`);
        return this.#sample();
      } catch (error) {
        if (!(error instanceof BoundError)) return unlessRejected(error);
        write.id ??= error.id;
        write.isRefused = tries === 1 && write.id === undefined;
        simulation.mark(error.id ? 'bounded write left in doubt' : 'bounded write refused');
      }
    }
  }

  async #list(node: Node): Promise<void> {
    const { history, world } = this.#simulation;
    const { name: machine, db, replica } = node;
    const start = { machine, startedAt: history.tick(), startedMs: world.scheduler.nowMs };
    const bound = boundsIn(replica.catalog).find(({ subscription }) => !subscription);
    const keys = new Set<string>();
    let tentative = 0;
    try {
      for await (const { key, committed } of db.list({ prefix }))
        tentative += Number(keys.add(key) && !committed);
    } catch (error) {
      if (!(error instanceof BoundError)) throw error;
      demand(
        error.needs.length > 0 || this.#limits.order !== undefined,
        () => `${machine} names nobody: ${error.message}`,
      );
      return this.#simulation.mark('bounded read refused');
    }
    this.#simulation.note(`${machine} lists ${[...keys]}`);
    if (bound === undefined || !this.#isInForce(node, bound.id)) return;
    this.#listings.push({ ...start, endedAt: history.tick(), keys, tentative });
    this.#simulation.mark('bounded read answered');
  }

  /** A bound ends when another takes its place anywhere; and for one member, when that is removed anywhere. */
  #isInForce({ replica }: Node, id?: string): boolean {
    const { removed, endedBounds } = this.#simulation;
    return !removed.has(replica.self) && !endedBounds.has(id ?? '');
  }

  async #subscribe(node: Node): Promise<void> {
    const simulation = this.#simulation;
    const { random, clientTimeoutMs } = simulation;
    const options = {
      within: random.pick([0, 4, 10, 10]),
      method: random.pick(['partition', 'share'] as const),
      eager: random.chance(0.3),
      leaseMs: random.pick([simulation.maxLeaseMs / 4, simulation.maxLeaseMs]),
      timeoutMs: clientTimeoutMs,
    };
    try {
      const subscription = await node.db.bounds.subscribe(counter, options);
      simulation.note(`${node.name} has subscribed: ${JSON.stringify(options)}`);
      this.#subscribers.set(subscription, node);
      node.process.after(
        random.exponential(80 * simulation.plan.meanGapMs),
        () => void subscription.close(),
      );
      void simulation.healing.then(() => subscription.close());
      for await (const _ of subscription) this.#sample();
    } catch (error) {
      if (error instanceof BoundError) simulation.mark('subscription lapsed');
      else unlessRejected(error);
    }
  }

  #sample(): void {
    for (const [subscription, node] of this.#subscribers) {
      const at = this.#simulation.history.tick();
      try {
        const { value, within } = subscription;
        if (!node.process.isAlive || !this.#isInForce(node)) continue;
        this.#samples.push({ machine: node.name, startedAt: at, endedAt: at, value, within });
        if (value !== 0) this.#simulation.mark('subscription updated');
      } catch {
        this.#subscribers.delete(subscription);
      }
    }
  }

  async #estimate(node: Node): Promise<void> {
    const { history, random, clientTimeoutMs } = this.#simulation;
    const [margin, startedAt] = [random.pick([0, 3, 6]), history.tick()];
    try {
      const { value, within } = await node.db.bounds.read(counter, {
        within: margin,
        timeoutMs: clientTimeoutMs,
      });
      demand(
        within <= margin,
        () => `${node.name} answers to ± ${within}, when ± ${margin} was asked for`,
      );
      if (this.#isInForce(node))
        this.#samples.push({
          machine: node.name,
          startedAt,
          endedAt: history.tick(),
          value,
          within,
        });
      if (within > 0) this.#simulation.mark('counter read from some writers');
    } catch (error) {
      if (!(error instanceof BoundError)) throw error;
    }
  }
}

export function unlessRejected(error: unknown): undefined {
  if (!(error instanceof RejectedError)) throw error;
}
