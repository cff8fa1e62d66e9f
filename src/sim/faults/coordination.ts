// Clients that roam with a session, spend escrow, hold leases and call procedures.
import { BoundError, InvalidInputError } from '../../base/errors.ts';
import type { Lease } from '../../database/coordination/leases.ts';
import type { Reader } from '../../database/reader.ts';
import { parseTransaction } from '../../machine/transaction-json.ts';
import {
  checkFences,
  checkGuarantees,
  checkSessions,
  type Grant,
  type SessionRead,
  type SessionWrite,
} from '../checks/coordination.ts';
import { demand } from '../checks/history.ts';
import { accounts } from '../checks/invariants.ts';
import type { Machine, Node } from '../world/machine.ts';
import { blocksToSend } from '../world/world.ts';
import { unlessRejected } from './bounds.ts';
import { onMember, writing } from './clients.ts';
import type { Action, Simulation, Workload } from './simulation.ts';

interface Roamer {
  token?: string;
  lastMachine?: string;
  isBusy: boolean;
  readonly written: string[];
  readonly read: string[];
}

export class SessionWorkload implements Workload {
  readonly #simulation: Simulation;
  readonly #roamers: Roamer[] = [0, 1].map(() => ({ isBusy: false, written: [], read: [] }));
  readonly #writes = new Map<string, SessionWrite>();
  readonly #reads: SessionRead[] = [];

  readonly actions: readonly Action[] = [
    onMember(10, (_, node) => this.#roam(node)),
    onMember(1, async (_, { name, db }) =>
      this.#reads.push({ machine: name, keys: await keysIn(db), written: [], read: [] }),
    ),
  ];

  constructor(simulation: Simulation) {
    this.#simulation = simulation;
  }

  check(): void {
    checkSessions(this.#writes, this.#reads, (machine) => this.#simulation.isOwed(machine));
  }

  async #roam({ name: machine, db, process }: Node): Promise<void> {
    const { random, clientTimeoutMs } = this.#simulation;
    const roamer = random.pick(this.#roamers);
    if (roamer.isBusy) return;
    const session = db.session({ token: roamer.token, timeoutMs: clientTimeoutMs });
    const { written, read } = roamer;
    const free = (): void => void Object.assign(roamer, { isBusy: false });
    const stopWatching = process.onKill(free);
    roamer.isBusy = true;
    try {
      if (random.chance(0.5)) {
        const key = `~/session/${this.#writes.size}`;
        this.#writes.set(key, { machine, follows: [...written, ...read] });
        await session.put(key, true);
        written.push(key);
      } else {
        const keys = await keysIn(random.chance(0.7) ? session : session.committed);
        this.#reads.push({ machine, keys, written: [...written], read: [...read] });
        read.push(...keys);
      }
      if ((roamer.lastMachine ?? machine) !== machine) this.#simulation.mark('session moved');
      Object.assign(roamer, { token: session.token, lastMachine: machine });
    } catch (error) {
      if (error instanceof BoundError) this.#simulation.mark('session refused');
      else unlessRejected(error);
    } finally {
      stopWatching();
      free();
    }
  }
}

async function keysIn(reader: Reader): Promise<Set<string>> {
  const keys = new Set<string>();
  for await (const { key } of reader.list({ prefix: '~/session/' })) keys.add(key);
  return keys;
}

const stock = '~/stock';

export class EscrowWorkload implements Workload {
  readonly #simulation: Simulation;
  readonly #guaranteed: string[] = [];

  readonly actions: readonly Action[] = [
    this.#trying(2, ({ db }, amount) => db.escrow.take(stock, 2 * amount)),
    this.#trying(8, (node, amount) => this.#spend(node, amount)),
    // It may fail here and yet commit, or the other way round.
    this.#trying(2, ({ db }, amount) =>
      db.submit({
        if: [{ key: 'seat/0', absent: true }],
        then: [{ add: stock, by: -amount, escrow: true }],
      }),
    ),
    this.#trying(3, (node) => this.#spendTwice(node)),
    this.#trying(1, ({ db }, amount) => db.escrow.return(stock, amount)),
    this.#trying(1.5, ({ db }, amount) => {
      const { random, world } = this.#simulation;
      return db.escrow.give(stock, amount, random.pick(world.machines).name);
    }),
    this.#trying(3, ({ db }, amount) => db.add(stock, -4 * amount, { min: 0 })),
    this.#trying(1, ({ db }, amount) =>
      amount === 1 ? db.delete(stock) : db.put(stock, 6 * amount),
    ),
    this.#trying(2, async ({ name, db }) => {
      for (const value of [await db.get<number>(stock), await db.committed.get<number>(stock)])
        demand((value ?? 0) >= 0, () => `the stock is oversold on ${name}: it is ${value}`);
    }),
  ];

  constructor(simulation: Simulation) {
    this.#simulation = simulation;
  }

  async prepare({ db, replica }: Node): Promise<void> {
    await db.put(stock, 24);
    const gifts = (await db.members.list()).members.map(({ id }) => ({
      giveEscrow: stock,
      amount: 4,
      to: id,
    }));
    // Take and give in one write, since a separate gift would have to wait for the take to commit.
    await replica.update((step) =>
      step.record(parseTransaction({ then: [{ takeEscrow: stock, amount: 20 }, ...gifts] })),
    );
  }

  check(): void {
    checkGuarantees(this.#guaranteed, this.#simulation.history);
  }

  async #spend({ db }: Node, amount: number): Promise<void> {
    const receipt = await db.add(stock, -amount, { escrow: true });
    demand(receipt.guaranteed, () => `${receipt.id} spends escrow, and is not guaranteed`);
    this.#guaranteed.push(receipt.id);
    this.#simulation.mark('escrow spent');
  }

  /**
   * Spends the whole share in a write that another member's tentative write makes fail here. It may
   * still commit, if that other write is ordered later.
   */
  async #spendTwice(node: Node): Promise<void> {
    const { random, survivors } = this.#simulation;
    const other = this.#simulation.fullMemberOn(random.pick(survivors));
    const [share, key] = [
      await node.db.escrow.spendable(stock),
      `~/spoiler/${random.integer(0, 1e6)}`,
    ];
    if (other === undefined || other === node || !share) return;
    await other.db
      .put(key, 1)
      .catch((error: unknown) => this.#simulation.throwUnlessExpected(error, other.name));
    await node.db.submit({
      if: [{ key, absent: true }],
      then: [{ add: stock, by: -share, escrow: true }],
    });
    if (other.name !== this.#simulation.victim?.name && other.process.isAlive)
      await node.replica.receive(await blocksToSend(node.replica, other.replica));
    await this.#spend(node, share);
  }

  #trying(weight: number, use: (node: Node, amount: number) => Promise<unknown>): Action {
    return onMember(weight, ({ random }, node) =>
      // A member that has just joined may not be known here by its name.
      use(node, random.integer(1, 3)).catch(
        (error: unknown) => error instanceof InvalidInputError || unlessRejected(error),
      ),
    );
  }
}

export class LeaseWorkload implements Workload {
  readonly #simulation: Simulation;
  readonly #grants: Grant[] = [];
  readonly #writes: { id: string; fence: number }[] = [];
  readonly #leases = new Map<Lease, Node>();

  readonly actions: readonly Action[] = [
    onMember(4, (_, node) => this.#hold(node).catch(unlessRejected)),
  ];

  constructor(simulation: Simulation) {
    this.#simulation = simulation;
  }

  check(): void {
    checkFences(this.#grants, this.#writes, this.#simulation.history);
  }

  /** The holder goes on writing after its lease has ended, as one that was paused would. */
  async #hold(node: Node): Promise<void> {
    const simulation = this.#simulation;
    const { history, random } = simulation;
    const [prefix, askedAt] = [random.chance(0.5), history.tick()];
    const ttlMs = Math.ceil(
      Math.min(simulation.maxLeaseMs, 100 + random.exponential(10 * simulation.plan.meanGapMs)),
    );
    const lease = await node.db.leases.acquire(prefix ? '~/job' : '~/job/1', { ttlMs, prefix });
    const { fence } = lease;
    simulation.note(`${node.name} is given lease ${fence}, for ${ttlMs} ms`);
    this.#grants.push({ fence, askedAt, at: history.tick() });
    for (const [other, { name, process }] of this.#leases)
      demand(
        !process.isAlive || other.fence > fence || other.remainingMs === 0,
        () => `${name} still counts on lease ${other.fence}, when ${fence} is given`,
      );
    this.#leases.set(lease, node);
    let isReleased = false;
    for (let left = 5; left > 0 && !simulation.isHealing; left--) {
      const receipt = await node.db.put('~/job/1', fence, { fence });
      // A member that is barred meanwhile may have its release rejected.
      demand(
        !isReleased || simulation.plan.kind === 'administered',
        () => `${receipt.id} was taken under lease ${fence}, after its release`,
      );
      this.#writes.push({ id: receipt.id, fence });
      receipt.outcome.then(
        (outcome) =>
          outcome.status === 'rejected' &&
          /has ended/.test(outcome.reason) &&
          simulation.mark('late holder fenced off'),
        () => {},
      );
      await node.process.sleep(random.exponential(ttlMs / 2));
      if (random.chance(0.2) && !simulation.isHealing) await lease.renew();
      if (random.chance(0.8) || simulation.isHealing) continue;
      await lease.release();
      isReleased = true;
    }
  }
}

/** Whether it fails depends on the data, so it often passes where it is made and fails at its place in the history. */
const transferSource = `async (tx, { from, to, amount, token }) => {
  const balance = await tx.get(from);
  const sink = () => sink() + 1;
  if (balance < amount) throw amount % 2 ? new Error('too little') : sink();
  tx.put(from, balance - amount);
  tx.add(to, amount);
  tx.put('mark/' + token, true);
  return balance;
}`;

function loseEngine(simulation: Simulation, machine: Machine): void {
  simulation.note(`${machine.name} loses its engine for procedures, or gets it back`);
  simulation.faulted.add(machine.name);
  machine.lacksEngine = !machine.lacksEngine;
  machine.crash();
}

export const procedures: Workload = {
  actions: [
    writing(5, (random) => {
      const [from, to] = random.shuffled(accounts) as [string, string];
      const intent = { kind: 'transfer', from, to, amount: random.integer(1, 8) } as const;
      return {
        intent,
        send: (db, token) =>
          db.procedures.call('transfer', { ...intent, token }, { writes: ['account/', 'mark/'] }),
      };
    }),
    { weight: 0.7, perform: loseEngine },
  ],
  async prepare({ db }) {
    await db.procedures.define('transfer', transferSource);
  },
};
