// What happens to the shards and their machines meanwhile.
import { InvalidInputError, RejectedError } from '../../base/errors.ts';
import type { ShardChange, ShardTarget } from '../../shards/types.ts';
import { type Fault, faultsOf } from '../connected/faults.ts';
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
  prefix: string = trial.random.pick(
    kind === 'split' ? prefixes : member.engine.atlas.map.entries.map((entry) => entry.prefix),
  ),
): Promise<void> {
  const { shards, name } = member;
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

export function faultsIn(trial: Trial): Fault[] {
  const { fleet, plan } = trial;
  return faultsOf(trial, {
    partitionGaps: plan.recovers ? 60 : 15,
    isUp: (machine) => fleet.memberOn(machine) !== undefined,
    boot: (machine) => fleet.boot(machine),
    beforeCrash(machine) {
      if (fleet.memberOn(machine)?.engine.atlas.map.change?.isBegun)
        trial.mark('crash during a hand-over');
    },
  });
}
