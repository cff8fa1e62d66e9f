// Real replicas under each quorum rule, beside what the planner says of it.
import { availabilitiesOf } from '../../consensus/quorum/analysis.ts';
import { holds } from '../../consensus/quorum/gates.ts';
import { parseSpec } from '../../consensus/quorum/spec.ts';
import type { Table } from '../../report/table.ts';
import type { Node } from '../../sim/world/machine.ts';
import { World } from '../../sim/world/world.ts';
import { decodePacked } from '../../sync/packing.ts';
import { SyncSession } from '../../sync/session.ts';
import { sum, upTo } from '../lists.ts';
import type { ExperimentContext } from './runs.ts';

/** Each with its number of members. */
export const sampleRules: readonly (readonly [spec: string, size: number])[] = [
  ['majority', 5],
  ['weighted:3,2,2,1,1:r=3:w=7', 5],
  ['primary', 3],
  ['rowa', 3],
  ['ring', 6],
  ['grid:3x3', 8],
  ['sites:3/3/1', 7],
  ['hqc:3x3:r=1,2:w=3,2', 9],
  ['hgrid:2x1,2x2', 8],
  ['tree:3x2:r=2,1:w=2,2', 7],
  ['general:2x3:a=1,3:b=2,1', 6],
  ['dspace:3x3', 9],
  ['dspace', 7],
  ['multi:2/0,1/1,1/1,0/2:t=3,2:l=2', 4],
  ['coterie:m0,m1/m0,m2/m0,m3/m1,m2,m3', 4],
];

const up = 0.8;
/** Far longer than anything takes that can happen at all. */
const patienceMs = 900;

export interface Availability {
  readonly planned: { readonly read: number; readonly write: number };
  readonly reads: number;
  readonly writes: number;
  /** The trials in which a read or a write did otherwise than the rule says for those who were up. */
  readonly surprises: number;
}

/** Sessions from a hub to each of the others. */
class Star {
  /** The members that the hub has polled. */
  readonly polled: Set<string> = new Set();
  readonly #sessions: SyncSession[];

  constructor(world: World, [hub, ...others]: readonly Node[]) {
    this.#sessions = others.flatMap((other) => {
      const [near, far] = world.network.connect(hub as Node, other);
      const send = near.send.bind(near);
      near.send = (message) => {
        if (decodePacked(message).kind === 'poll') this.polled.add(other.name);
        send(message);
      };
      return [
        new SyncSession(hub as Node, near, other.replica.self),
        new SyncSession(other, far, (hub as Node).replica.self),
      ];
    });
  }

  async close(): Promise<void> {
    for (const session of this.#sessions) session.close();
    await Promise.all(this.#sessions.map(({ ended }) => ended));
  }
}

async function inSpace<T>(
  seed: string,
  [spec, size]: readonly [string, number],
  use: (world: World, nodes: Node[]) => Promise<T>,
): Promise<T> {
  const members = upTo(size).map((index) => ({ name: `m${index}`, weight: 1 }));
  const world = await World.found({ seed, rule: 'resilient', members });
  const nodes = world.machines.map(({ running }) => running);
  const prepare = async (): Promise<T> => {
    await (nodes[0] as Node).db.members.setQuorum(spec);
    await reunite(world, nodes);
    return use(world, nodes);
  };
  return world.run(prepare(), Number.POSITIVE_INFINITY);
}

async function reunite(world: World, nodes: readonly Node[]): Promise<void> {
  const star = new Star(world, nodes);
  await world.scheduler.sleep(patienceMs);
  await star.close();
}

/** In each trial some members are out of reach, and one of the rest reads afresh and then writes. */
export function measureAvailability(
  seed: string,
  sample: readonly [string, number],
  trials: number,
): Promise<Availability> {
  return inSpace(seed, sample, async (world, nodes) => {
    const rule = parseSpec((await (nodes[0] as Node).db.members.list()).quorum);
    const [read = 0, write = 0] = [rule.read, rule.write].map(
      (gate) => availabilitiesOf(gate, [rule.members.map(() => up)])?.[0],
    );
    const result = { planned: { read, write }, reads: 0, writes: 0, surprises: 0 };
    for (const trial of upTo(trials)) {
      const present = world.random.shuffled(nodes.filter(() => world.random.chance(up)));
      const [hub] = present;
      if (hub === undefined) continue;
      const star = new Star(world, present);
      const patience = new AbortController();
      const reading = hub.db.fresh.get('trial', { signal: patience.signal }).then(
        () => true,
        () => false,
      );
      await world.scheduler.sleep(patienceMs);
      patience.abort();
      const receipt = await hub.db.put('trial', trial);
      await world.scheduler.sleep(patienceMs);
      const [hasRead, hasWritten] = [await reading, receipt.status === 'committed'];
      await star.close();
      await reunite(world, nodes);

      const isUp = (place: number): boolean =>
        present.some(({ name }) => name === rule.members[place]);
      result.reads += Number(hasRead);
      result.writes += Number(hasWritten);
      if (hasRead !== holds(rule.read, isUp) || hasWritten !== holds(rule.write, isUp))
        result.surprises++;
    }
    return result;
  });
}

/** What one fresh read costs a member that is connected to all the others. `members` counts the reader. */
export function measureRead(
  seed: string,
  sample: readonly [string, number],
): Promise<{ members: number; diskWrites: number }> {
  return inSpace(seed, sample, async (world, nodes) => {
    const order = world.random.shuffled(nodes);
    const star = new Star(world, order);
    const diskWrites = (): number => sum(world.machines.map(({ disk }) => disk.writes));
    await world.scheduler.sleep(patienceMs);
    const before = diskWrites();
    await (order[0] as Node).db.fresh.get('any');
    await world.scheduler.sleep(patienceMs);
    const cost = { members: 1 + star.polled.size, diskWrites: diskWrites() - before };
    await star.close();
    return cost;
  });
}

export async function quorums({ seed, onActivity }: ExperimentContext): Promise<Table[]> {
  const trials = 400;
  const large = ['majority', 'dspace:9x9', 'dspace', 'dspace:ratio=4', 'rowa'];
  const share = (count: number): string => {
    const chance = count / trials;
    return `${chance.toFixed(3)} ± ${Math.sqrt((chance * (1 - chance)) / trials).toFixed(3)}`;
  };
  const availability: string[][] = [];
  for (const [index, sample] of sampleRules.entries()) {
    onActivity?.('availability', index, sampleRules.length);
    const { planned, reads, writes, surprises } = await measureAvailability(
      `${seed} ${sample}`,
      sample,
      trials,
    );
    const figures = [
      planned.read.toFixed(3),
      share(reads),
      planned.write.toFixed(3),
      share(writes),
    ];
    availability.push([`\`${sample[0]}\``, String(sample[1]), ...figures, String(surprises)]);
  }
  const costs: string[][] = [];
  for (const [index, spec] of large.entries()) {
    onActivity?.('fresh reads', index, large.length);
    const { members, diskWrites } = await measureRead(`${seed} ${spec}`, [spec, 81]);
    costs.push([`\`${spec}\``, String(members), String(diskWrites)]);
  }
  return [
    {
      title: `Availability when each member is up ${100 * up}% of the time (simulated):`,
      columns: ['Rule', 'Members', 'Read, planned', 'Read', 'Write, planned', 'Write', 'Surprises'],
      rows: availability,
    },
    {
      title: 'One fresh read among 81 members (simulated):',
      columns: ['Rule', 'Members asked, with the reader', 'Writes to any disk'],
      rows: costs,
    },
  ];
}
