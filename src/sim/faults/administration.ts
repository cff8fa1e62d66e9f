// What operators do: change the members, lend seats, compact, restore.
import { InvalidInputError, RejectedError } from '../../base/errors.ts';
import { roles } from '../../consensus/records.ts';
import type { Members } from '../../database/members.ts';
import type { Receipt } from '../../database/types.ts';
import type { Machine, Node } from '../world/machine.ts';
import type { Random } from '../world/random.ts';
import { onAnyMember, onMember } from './clients.ts';
import type { Mark } from './marks.ts';
import { boot } from './monitor.ts';
import { drawRule } from './quorum-rules.ts';
import type { Action, Simulation } from './simulation.ts';

const maxMachines = 7;

/** `other` is any machine's name, so many of these calls are refused, as they should be. */
function administer(
  weight: number,
  mark: Mark,
  call: (members: Members, other: string, random: Random) => Promise<Receipt | undefined>,
): Action {
  return onAnyMember(weight, async (simulation, { name, db }) => {
    const { random, world, history } = simulation;
    const other = random.pick(world.machines).name;
    simulation.note(`${name} tries, with ${other}: ${mark}`);
    if (mark === 'member removed' || mark === 'role changed') simulation.mayLoseRights.add(other);
    if (mark === 'member left') simulation.mayLoseRights.add(name);
    try {
      const receipt = await call(db.members, other, random);
      const outcome = await receipt?.outcome;
      if (receipt && outcome) history.sawOutcome(name, receipt.id, outcome);
      simulation.mark(outcome?.status === 'rejected' ? 'change of members rejected' : mark);
    } catch (error) {
      if (!(error instanceof RejectedError || error instanceof InvalidInputError)) throw error;
    }
  });
}

/** Restores a copy of the disk as a new member, while the original keeps running. */
async function restore(simulation: Simulation, _: Node, original: Machine): Promise<void> {
  const { world } = simulation;
  if (world.machines.length >= maxMachines) return;
  const machine = world.addMachine(`r${world.machines.length}`);
  machine.disk.load(original.disk.image);
  machine.succeed(original, world.space);
  machine.disk.latencyMs = simulation.plan.diskLatencyMs;
  simulation.mark('copy rejoined', `${machine.name} is restored from ${original.name}`);
  await boot(simulation, machine);
}

export const compaction: Action = onAnyMember(1, (simulation, { name, db }) => {
  simulation.note(`${name} compacts`);
  return db.compact();
});

export const administrationActions: readonly Action[] = [
  administer(0.7, 'member removed', (members, other) => members.remove(other)),
  administer(0.3, 'member left', (members) => members.leave()),
  administer(1.5, 'weight changed', (members, other, random) =>
    members.setWeight(other, random.integer(0, 3)),
  ),
  administer(1, 'role changed', (members, other, random) =>
    members.setRole(other, random.pick(roles)),
  ),
  administer(2, 'seat lent', (members, other) => members.lend(other).then(() => undefined)),
  administer(4, 'seat returned', (members, other) => members.return(other).then(() => undefined)),
  administer(1, 'dynamic voting set', (members, _, random) =>
    members.setDynamicVoting(random.pick([5, 5, 0])),
  ),
  onAnyMember(0.5, restore),
];

/** Some of the names are of machines that are joining, or gone, and those calls are refused. */
export const changeRule: Action = onMember(3, async (simulation, node) => {
  const { random, world } = simulation;
  const names = world.machines.map(({ name }) => name);
  const spec = random.chance(0.15) ? random.pick(['majority', 'dspace']) : drawRule(random, names);
  simulation.note(`${node.name} asks for the rule ${spec}`);
  try {
    const receipt = await node.db.members.setQuorum(spec);
    const outcome = await receipt.outcome;
    simulation.history.sawOutcome(node.name, receipt.id, outcome);
    if (outcome.status === 'committed') simulation.mark('quorum rule changed');
  } catch (error) {
    const isExpected =
      error instanceof InvalidInputError && /no member named|plurality/.test(error.message);
    if (!(isExpected || error instanceof RejectedError)) throw error;
  }
});
