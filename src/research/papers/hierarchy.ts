// Throughput as groups are added, on the shipped shards. Each machine has one core, which is charged
// what docs/benchmarks.md has measured; docs/experiments.md derives the figures.
import { grouped } from '../../base/words.ts';
import { isDataKey } from '../../machine/keys.ts';
import { type Member, ShardCluster } from '../../sim/sharded/cluster.ts';
import type { Node } from '../../sim/world/machine.ts';
import { World } from '../../sim/world/world.ts';
import type { Store } from '../../storage/store.ts';
import { upTo } from '../lists.ts';
import type { Experiment } from './runs.ts';

const cost = { writeMs: 0.016, stepMs: 1, messageMs: 0.11, flushMs: 0.48 };
/** As on Bengfort's cluster. */
const latencyMs = 0.4;

export interface Layout {
  readonly groups: number;
  readonly votersEach: number;
  /** Of a group's writes: the share that is to another group's key, and the share that also adds to one. */
  readonly remoteShare?: number;
  readonly crossingShare?: number;
  readonly inFlight: number;
  readonly measuredMs: number;
}

/** The queue of work for each machine's core. */
class Cores {
  readonly #world: World;
  readonly #freeAtMs = new Map<string, number>();

  constructor(world: World) {
    this.#world = world;
  }

  /** Queues the work, and returns how long it is until that is done. */
  charge(machine: string, workMs: number): number {
    const { nowMs } = this.#world.scheduler;
    const doneAtMs = Math.max(nowMs, this.#freeAtMs.get(machine) ?? 0) + workMs;
    this.#freeAtMs.set(machine, doneAtMs);
    return doneAtMs - nowMs;
  }

  wrap(store: Store, { name, process }: Node): Store {
    return {
      ...store,
      write: async (batch) => {
        const rows = [...batch];
        const writes = rows.filter(([key]) => isDataKey(key)).length;
        await process.sleep(this.charge(name, cost.stepMs + cost.writeMs * writes) + cost.flushMs);
        return store.write(rows);
      },
    };
  }
}

/** Committed writes a second, over all groups. */
export async function throughputOf(layout: Layout, seed: number): Promise<number> {
  const { groups, votersEach } = layout;
  const names = upTo(groups * votersEach).map((at) => `m${at}`);
  const world = await World.found({
    seed,
    rule: 'resilient',
    members: names.map((name) => ({ name, weight: 1 })),
  });
  const cores = new Cores(world);
  const groupOf = (group: number): string[] =>
    names.slice(group * votersEach, (group + 1) * votersEach);
  // Each group is a mesh, and so are their first members.
  const peersOf = (name: string): string[] => {
    const at = names.indexOf(name);
    const group = Math.floor(at / votersEach);
    return at % votersEach > 0
      ? groupOf(group).slice(0, at % votersEach)
      : upTo(group).map((other) => groupOf(other)[0] as string);
  };
  const cluster = new ShardCluster(world, {
    peersOf,
    wrapStore: (store, node) => cores.wrap(store, node),
  });

  const run = async (): Promise<number> => {
    for (const machine of world.machines) await cluster.boot(machine);
    const { members } = cluster;
    for (const group of upTo(groups))
      await (
        await (members[0] as Member).shards.split(`${group}/`, { voters: groupOf(group) })
      ).wait();
    await world.scheduler.sleep(1_000);
    world.network.latencyOf = (from, to) =>
      latencyMs + Math.max(cores.charge(from, cost.messageMs), cores.charge(to, cost.messageMs));

    let [made, committed] = [0, 0];
    const write = (
      { db }: Member,
      group: number,
    ): Promise<{ outcome: Promise<{ status: string }> }> => {
      const [own, far] = [
        group,
        (group + world.random.integer(1, Math.max(1, groups - 1))) % groups,
      ].map((one) => `${one}/${made++}`) as [string, string];
      if (world.random.chance(layout.crossingShare ?? 0))
        return db.submit({
          then: [
            { add: own, by: -1 },
            { add: far, by: 1 },
          ],
        });
      return db.put(world.random.chance(layout.remoteShare ?? 0) ? far : own, made);
    };
    const keepWriting = async (group: number): Promise<never> => {
      for (;;)
        if (
          (await (await write(members[group * votersEach] as Member, group)).outcome).status ===
          'committed'
        )
          committed++;
    };
    const writers = Promise.all(
      upTo(groups).flatMap((group) => upTo(layout.inFlight).map(() => keepWriting(group))),
    );
    await Promise.race([writers, world.scheduler.sleep(layout.measuredMs / 2)]);
    const before = committed;
    await Promise.race([writers, world.scheduler.sleep(layout.measuredMs)]);
    return ((committed - before) * 1_000) / layout.measuredMs;
  };
  return world.run(run());
}

export const hierarchy: Experiment = async ({ seed, onActivity }) => {
  const usual = { votersEach: 3, inFlight: 2_000, measuredMs: 1_000 };
  const cases: [string, Layout][] = [
    ...[1, 2, 4, 8].map((groups): [string, Layout] => [
      "Each group's own keys",
      { ...usual, groups },
    ]),
    ["1% to another group's keys", { ...usual, groups: 8, remoteShare: 0.01 }],
    ["10% to another group's keys", { ...usual, groups: 8, remoteShare: 0.1 }],
    ['1% across two groups', { ...usual, groups: 8, crossingShare: 0.01 }],
    ['One group of 15 voters', { ...usual, groups: 1, votersEach: 15 }],
  ];
  const rates: number[] = [];
  for (const [, layout] of cases) {
    onActivity?.('hierarchy', rates.length, cases.length);
    rates.push(await throughputOf(layout, seed));
  }
  return [
    {
      title: 'Committed writes a second (simulated)',
      columns: ['Writes', 'Replicas', 'Groups', 'A second', 'Against one group'],
      rows: cases.map(([name, { groups, votersEach }], at) => [
        name,
        String(groups * votersEach),
        String(groups),
        grouped(100 * Math.round((rates[at] as number) / 100)),
        `${((rates[at] as number) / (rates[0] as number)).toFixed(2)}×`,
      ]),
    },
  ];
};
