// Resharding and faults, which go on beside the clients.
import { InvalidInputError, RejectedError } from '../../base/errors.ts';
import type { ShardChange, ShardTarget } from '../../shards/types.ts';
import { type Fault, faultsOf } from '../connected/faults.ts';
import type { Client } from './clients.ts';
import type { Member } from './cluster.ts';
import type { ShardSimulation } from './simulation.ts';

const prefixes = [
  'account/',
  'account/0',
  'account/1',
  'list/',
  'list/a',
  'list/b',
  'seat/',
  'seat/1',
  'guest/b',
  'count',
  'note/',
];

function targetFor({ random, world }: ShardSimulation, { engine }: Member): ShardTarget {
  if (random.chance(0.4)) return { to: random.pick(engine.mapCache.map.shards).name };
  const voters = random.shuffled(world.machines).slice(0, random.pick([1, 2, 3, 3]));
  return { voters: voters.map(({ name }) => name) };
}

/** A request that makes no sense by the time of its turn is refused, which is as it should be. */
async function unlessRefused<T>(work: () => Promise<T>): Promise<T | undefined> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof InvalidInputError || error instanceof RejectedError) return undefined;
    throw error;
  }
}

export async function reshard(
  simulation: ShardSimulation,
  member: Member,
  kind: 'split' | 'move' | 'merge',
  prefix: string = simulation.random.pick(
    kind === 'split' ? prefixes : member.engine.mapCache.map.entries.map((entry) => entry.prefix),
  ),
): Promise<void> {
  const { shards, name } = member;
  const target = targetFor(simulation, member);
  await unlessRefused(async () => {
    const change: ShardChange = await (kind === 'merge'
      ? shards.merge(prefix)
      : shards[kind](prefix, target));
    simulation.note(`${name} asks to ${kind} "${prefix}": ${JSON.stringify(target)}`);
    const { epoch } = await change.wait();
    simulation.note(`${name} has seen epoch ${epoch}`);
    simulation.mark(`${kind} done`);
  });
}

async function recover(simulation: ShardSimulation, member: Member): Promise<void> {
  if (!simulation.plan.recovers) return;
  const { name } = simulation.random.pick(member.engine.mapCache.map.shards);
  const options = { ...targetFor(simulation, member), confirm: true, empty: true };
  const change = await unlessRefused(() => member.shards.recover(name, options));
  if (change) simulation.note(`${member.name} gives up ${name}`);
  if (await unlessRefused(async () => change?.wait())) simulation.mark('shard recovered');
}

export const administrators: readonly Client[] = [
  { weight: 1.5, act: (simulation, member) => reshard(simulation, member, 'split') },
  { weight: 1.5, act: (simulation, member) => reshard(simulation, member, 'move') },
  { weight: 0.8, act: (simulation, member) => reshard(simulation, member, 'merge') },
  {
    weight: 0.3,
    act: async (simulation, { shards }) =>
      (await unlessRefused(() => shards.cancel())) && simulation.mark('change cancelled'),
  },
  { weight: 0.5, act: (_, { shards }) => shards.finish() },
  { weight: 2, act: recover },
];

export function faultsIn(simulation: ShardSimulation): Fault[] {
  const { cluster, plan } = simulation;
  return faultsOf(simulation, {
    partitionGaps: plan.recovers ? 60 : 15,
    isUp: (machine) => cluster.memberOn(machine) !== undefined,
    boot: (machine) => cluster.boot(machine),
    beforeCrash(machine) {
      if (cluster.memberOn(machine)?.engine.mapCache.map.change?.isBegun)
        simulation.mark('crash during a hand-over');
    },
  });
}
