// Starts replicas, and puts all that they let out before the checks.
import type { Block } from '../../protocol/block.ts';
import { slotsAhead } from '../../protocol/policy.ts';
import { isBallot } from '../../protocol/records.ts';
import { blockKey } from '../../replica/layout.ts';
import { demand } from '../checks/history.ts';
import { checkQueues } from '../checks/queues.ts';
import { type Machine, type Node, untilKilled } from '../world/machine.ts';
import type { Simulation } from './simulation.ts';

/** Starts the machine. It may stay off: its disk may be full, or it may crash again. */
export async function boot(simulation: Simulation, machine: Machine): Promise<void> {
  simulation.note(`${machine.name} starts`);
  try {
    const node = await machine.start(simulation.world.space);
    if (node === undefined) return simulation.mark('crash while opening');
    monitor(simulation, machine, node);
    await untilKilled(node.process, checkRecovery(simulation, node));
  } catch (error) {
    simulation.excuse(error, machine.name);
  }
}

export function monitor(simulation: Simulation, machine: Machine, node: Node): void {
  const { name, replica } = node;
  const parents = new Map<number, string>();
  replica.observe({
    onBlocks: (blocks) =>
      simulation.spawn(() => {
        for (const block of blocks) {
          demand(
            machine.disk.flushed.get(blockKey(block)),
            () => `${name} let out a block that is not flushed`,
          );
          if (block.feed === replica.self) auditOwnBlock(simulation, name, block, parents);
        }
      }),
    onDecided: (decided, isBehind) =>
      simulation.spawn(() => {
        if (isBehind) simulation.mark('slot applied over several flushes');
        simulation.note(`${name} decides ${decided.length}`);
        for (const { id, outcome } of decided) simulation.history.sawOutcome(name, id, outcome);
      }),
    onEnd: (error) =>
      simulation.spawn(() => {
        simulation.excuse(error, name);
        if (machine.node !== node) return;
        simulation.mark('full disk stopped a replica', `${name} has stopped writing`);
        // Its operator restarts it, but not before it has served some reads.
        node.process.after(simulation.random.exponential(5 * simulation.plan.meanGapMs), () => {
          if (machine.node === node) simulation.spawn(() => machine.stop());
        });
      }),
  });
}

function auditOwnBlock(
  simulation: Simulation,
  name: string,
  block: Block,
  parents: Map<number, string>,
): void {
  const ballots = block.decodeRecords().filter(isBallot);
  simulation.ballots.sawBlock(name, block.seq, ballots);
  for (const { kind, slot, round, parent } of ballots) {
    simulation.note(
      `${name} casts a ${kind} in slot ${slot}, round ${round}, under ${parent.slice(0, 4)}`,
    );
    if (kind === 'pass') simulation.mark('voter passed');
    if (kind === 'vote' && (round === 1 || round === 2)) simulation.mark(`vote in round ${round}`);
    if ((parents.get(slot) ?? parent) !== parent) simulation.mark('rival elections in one slot');
    parents.set(slot, parent);
  }
}

/** After a restart, every write that was acknowledged here is still here, and has not gone back to tentative. */
async function checkRecovery(simulation: Simulation, node: Node): Promise<void> {
  const { attempts, outcomes } = simulation.history;
  await Promise.all([
    checkStatus(simulation, node),
    ...attempts.map(async ({ id, machine, token }) => {
      if (id === undefined || machine !== node.name) return;
      const wasFinalHere = outcomes.get(id)?.machine === machine;
      const receipt = await node.db.receipt(id);
      demand(receipt, () => `${token} was acknowledged on ${machine}, and is gone after a restart`);
      demand(
        !wasFinalHere || receipt.status !== 'tentative',
        () => `${token} is tentative again on ${machine}`,
      );
      if (receipt.status !== 'tentative')
        simulation.history.sawOutcome(machine, id, receipt.toJSON());
    }),
  ]);
}

export async function checkStatus(
  simulation: Simulation,
  { name, db, replica }: Node,
): Promise<void> {
  const [status, queues] = await Promise.all([db.status(), replica.inspect(() => replica.queues)]);
  simulation.history.sawStatus(name, status);
  checkQueues(name, queues);
  if (queues.openSlots > 1) simulation.mark('ballot cast ahead');
  if (queues.openSlots > slotsAhead) simulation.mark('all slots ahead in use');
}
