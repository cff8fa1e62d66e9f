// What happens to the shards and their machines meanwhile.
import { InvalidInputError, RejectedError } from '../../base/errors.ts';
import type { ShardChange, ShardTarget } from '../../shards/types.ts';
import type { Machine } from '../world/machine.ts';
import type { Client } from './clients.ts';
import type { Member } from './fleet.ts';
import type { Trial } from './trial.ts';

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

function targetFor({ random, world }: Trial, { engine }: Member): ShardTarget {
  if (random.chance(0.4)) return { to: random.pick(engine.atlas.map.shards).name };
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
  trial: Trial,
  member: Member,
  kind: 'split' | 'move' | 'merge',
): Promise<void> {
  const { shards, engine, name } = member;
  const prefix = trial.random.pick(
    kind === 'split' ? prefixes : engine.atlas.map.entries.map((entry) => entry.prefix),
  );
  const target = targetFor(trial, member);
  await unlessRefused(async () => {
    const change: ShardChange = await (kind === 'merge'
      ? shards.merge(prefix)
      : shards[kind](prefix, target));
    trial.note(`${name} asks to ${kind} "${prefix}": ${JSON.stringify(target)}`);
    const { epoch } = await change.wait();
    trial.note(`${name} has seen epoch ${epoch}`);
    trial.mark(`${kind} done`);
  });
}

async function recover(trial: Trial, member: Member): Promise<void> {
  if (!trial.plan.recovers) return;
  const { name } = trial.random.pick(member.engine.atlas.map.shards);
  const options = { ...targetFor(trial, member), confirm: true, empty: true };
  const change = await unlessRefused(() => member.shards.recover(name, options));
  if (change) trial.note(`${member.name} gives up ${name}`);
  if (await unlessRefused(async () => change?.wait())) trial.mark('shard recovered');
}

export const administrators: readonly Client[] = [
  { weight: 1.5, act: (trial, member) => reshard(trial, member, 'split') },
  { weight: 1.5, act: (trial, member) => reshard(trial, member, 'move') },
  { weight: 0.8, act: (trial, member) => reshard(trial, member, 'merge') },
  {
    weight: 0.3,
    act: async (trial, { shards }) =>
      (await unlessRefused(() => shards.cancel())) && trial.mark('change cancelled'),
  },
  { weight: 0.5, act: (_, { shards }) => shards.finish() },
  { weight: 2, act: recover },
];

function crash(trial: Trial, machine: Machine): void {
  const member = trial.fleet.memberOn(machine);
  if (member === undefined || trial.isHealing) return;
  trial.note(`${machine.name} crashes`);
  if (member.engine.atlas.map.change?.isBegun) trial.mark('crash during a hand-over');
  machine.crash();
  trial.world.scheduler.after(trial.random.exponential(10 * trial.plan.meanGapMs), () => {
    if (!machine.isOn) void trial.spawn(() => trial.fleet.boot(machine));
  });
}

export interface Fault {
  readonly weight: number;
  strike(trial: Trial, machine: Machine): void;
}

export const faults: readonly Fault[] = [
  { weight: 1, strike: crash },
  {
    weight: 1.5,
    strike(trial, machine) {
      let flushes = trial.random.integer(1, 30);
      machine.disk.onFlush = () => --flushes === 0 && crash(trial, machine);
    },
  },
  {
    weight: 1.2,
    strike(trial) {
      const { network, machines, scheduler } = trial.world;
      const apart = machines.filter(() => trial.random.chance(0.35)).map(({ name }) => name);
      trial.note(`${apart} are cut off`);
      for (const one of apart)
        for (const { name } of machines.filter((machine) => !apart.includes(machine.name))) {
          network.block(one, name);
          network.block(name, one);
        }
      scheduler.after(
        trial.random.exponential((trial.plan.recovers ? 60 : 15) * trial.plan.meanGapMs),
        () => network.unblockAll(),
      );
    },
  },
  {
    weight: 0.7,
    strike(trial, { name, node }) {
      trial.note(`${name} is paused`);
      node?.process.pause(trial.random.pick([200, 4_000, 12_000]));
    },
  },
];
