// Clients whose calls depend on each other: a writer that counts up, and sessions that roam.
import { parseWriteId } from '../../consensus/ids.ts';
import { type Data, demand } from '../checks/history.ts';
import type { Client } from './clients.ts';
import type { Member } from './cluster.ts';
import { reshard } from './faults.ts';
import type { ShardSimulation } from './simulation.ts';

interface Tally {
  readonly key: string;
  acknowledged: number;
  /** The process that is writing, or that sent a write to another member which only it knows of. */
  busyOn?: Member;
  boundTo?: Member;
  isInDoubt?: boolean;
}

interface Roamer {
  readonly key: string;
  token?: string;
  /** The least that its next read may give. */
  least: number;
  epoch: number;
  busyOn?: Member;
}

const roamerOf = (key: string): Roamer => ({ key, least: 0, epoch: 0 });

export class Sequences {
  readonly #tallies: Tally[] = [];
  readonly #latest = new Map<string, Tally>();
  readonly #roamers: Roamer[] = ['note/cart', 'seat/cart'].map(roamerOf);
  #movedCarts = 0;

  get clients(): Client[] {
    return [
      { weight: 5, act: (simulation, member) => this.#countUp(simulation, member) },
      {
        weight: 4,
        act: (simulation, member) =>
          this.#roam(simulation, member, simulation.random.pick(this.#roamers)),
      },
      { weight: 0.4, act: (simulation, member) => this.#roamThroughSplit(simulation, member) },
    ];
  }

  /** One member's writes to a key apply in their order, wherever the key goes. */
  check(data: Data): void {
    for (const { key, acknowledged, isInDoubt, busyOn } of this.#tallies)
      demand(
        isInDoubt || busyOn || (data.get(key) ?? 0) === acknowledged,
        () => `${key} ended as ${data.get(key)}, and was last set to ${acknowledged}`,
      );
  }

  async #countUp(simulation: ShardSimulation, member: Member): Promise<void> {
    let tally = this.#latest.get(member.name);
    if (tally?.busyOn === member) return;
    // A write that another member took is lost track of in a crash, so the next could overtake it.
    if (!tally || tally.isInDoubt || tally.busyOn || (tally.boundTo ?? member) !== member) {
      if (tally?.boundTo) tally.isInDoubt = true;
      tally = {
        key: `${simulation.random.pick(['note/', 'seat/', 'account/'])}tally${this.#tallies.length}`,
        acknowledged: 0,
      };
      this.#tallies.push(tally);
      this.#latest.set(member.name, tally);
    }
    Object.assign(tally, { busyOn: member, isInDoubt: true });
    try {
      const { id } = await member.db.put(tally.key, tally.acknowledged + 1);
      simulation.note(`${member.name} sets ${tally.key} to ${tally.acknowledged + 1} as ${id}`);
      Object.assign(tally, { acknowledged: tally.acknowledged + 1, isInDoubt: false });
      if (parseWriteId(id) === undefined) tally.boundTo = member;
    } finally {
      tally.busyOn = undefined;
    }
  }

  /** Left to chance, a session seldom uses a key in the very moments in which it changes hands. */
  async #roamThroughSplit(simulation: ShardSimulation, member: Member): Promise<void> {
    const { random, plan, cluster, world } = simulation;
    const roamer = roamerOf(`note/moved${this.#movedCarts++}/cart`);
    let hopsLeft = 30;
    void simulation
      .call(member, () => reshard(simulation, member, 'split', roamer.key))
      .then(() => {
        hopsLeft = Math.min(hopsLeft, 3);
      });
    while (hopsLeft-- > 0 && cluster.members.length > 0) {
      const next = random.pick(cluster.members);
      await simulation.call(next, () => this.#roam(simulation, next, roamer));
      await world.scheduler.sleep(
        random.exponential(2 * (plan.diskLatencyMs + plan.networkLatencyMs)),
      );
    }
  }

  async #roam(simulation: ShardSimulation, member: Member, roamer: Roamer): Promise<void> {
    if (roamer.busyOn?.process.isAlive) return;
    roamer.busyOn = member;
    const session = member.db.session({ token: roamer.token, timeoutMs: 3_000 });
    try {
      if (simulation.random.chance(0.5)) {
        const then = [
          { add: roamer.key, by: 1 },
          ...(simulation.random.chance(0.3) ? [{ put: 'account/cart', value: 0 }] : []),
        ];
        const { id } = await session.submit({ then });
        simulation.note(`${member.name} adds to ${roamer.key} as ${id}`);
        roamer.least++;
      } else {
        const view = simulation.random.pick([session, session.committed]);
        const seen = (await view.get<number>(roamer.key)) ?? 0;
        simulation.note(`${member.name} reads ${roamer.key} as ${seen}`);
        demand(
          seen >= roamer.least || simulation.plan.recovers,
          () =>
            `a session read ${seen} from ${roamer.key} on ${member.name}, after ${roamer.least}`,
        );
        roamer.least = seen;
        if (seen > 0 && roamer.epoch !== member.engine.mapCache.epoch)
          simulation.mark('session crossed a hand-over');
      }
      Object.assign(roamer, { token: session.token, epoch: member.engine.mapCache.epoch });
    } finally {
      roamer.busyOn = undefined;
    }
  }
}
