// Starts replicas, and shows the checks every block, outcome and status that they publish.

import type { Block } from '../../consensus/block.ts';
import { slotsAhead } from '../../consensus/policy.ts';
import { changesMembership, isBallot } from '../../consensus/records.ts';
import { boundsIn } from '../../machine/features/bounds/bound.ts';
import { showOutcome } from '../../machine/reasons.ts';
import { decodeChecked } from '../../machine/transaction-codec.ts';
import { raise } from '../../replica/holdings.ts';
import { blockKey, installingKey } from '../../replica/layout.ts';
import { demand } from '../checks/history.ts';
import { checkQueues } from '../checks/queues.ts';
import { type Machine, type Node, untilKilled } from '../world/machine.ts';
import { kindOf } from './quorum-rules.ts';
import type { Simulation } from './simulation.ts';

/** Starts the machine. It may stay off: its disk may be full, or it may crash again. */
export async function boot(simulation: Simulation, machine: Machine): Promise<void> {
  simulation.note(`${machine.name} starts`);
  if (machine.disk.image.get(installingKey)) simulation.mark('crash while installing');
  try {
    const node = await machine.start(simulation.world.space);
    if (node === undefined) return simulation.mark('crash while opening');
    monitor(simulation, machine, node);
    for (const workload of simulation.workloads) workload.onStart?.(machine, node);
    await untilKilled(node.process, checkRecovery(simulation, node));
  } catch (error) {
    simulation.throwUnlessExpected(error, machine.name);
  }
}

export function monitor(simulation: Simulation, machine: Machine, node: Node): void {
  const { name, replica } = node;
  const parents = new Map<number, string>();
  let isStalled = false;
  let bounds = boundsIn(replica.catalog);
  const heldNow = (): Map<string, number> => raise(new Map(), replica.log.heads.values());
  let held = heldNow();
  replica.observe({
    onPublish: () => {
      simulation.finalSlot = Math.max(simulation.finalSlot, replica.appliedSlot);
      for (const { id } of bounds)
        if (!boundsIn(replica.catalog).some((bound) => bound.id === id))
          simulation.endedBounds.add(id);
      bounds = boundsIn(replica.catalog);
      for (const { feed } of replica.roster.admissions)
        if (replica.departureOf(feed)) simulation.removed.add(feed);
    },
    onBlocks: (blocks) =>
      simulation.spawn(() => {
        if (blocks.length === 0)
          simulation.mark(
            isStalled ? 'stalled replica recovered' : 'snapshot installed',
            `${name} is reloaded`,
          );
        isStalled = false;
        if (blocks.length === 0) held = heldNow();
        simulation.causality.sawBlocks(name, replica.self, held, blocks);
        for (const block of blocks) {
          demand(
            machine.isEncrypted ||
              machine.disk.image.get(blockKey(block)) ||
              replica.log.hasDropped({ ...block, after: block.seq - 1 }),
            () => `${name} let out a block that is not flushed`,
          );
          const ballots = block.decodeRecords().filter(isBallot);
          if (simulation.plan.kind !== 'forking')
            simulation.ballots.sawBlock(block.feed, block.seq, block.hash, ballots);
          if (block.feed === replica.self) noteOwnBlock(simulation, name, block, parents);
        }
      }),
    onDecided: (decided, isBehind) =>
      simulation.spawn(() => {
        if (isBehind) simulation.mark('slot applied over several flushes');
        simulation.note(`${name} decides ${decided.length}`);
        for (const { id, outcome } of decided)
          simulation.sawOutcome(node, id, showOutcome(outcome));
      }),
    onStep: ({ state, dropped, ran }) => {
      if (state.obstacle) simulation.mark('replica stopped at a procedure');
      if (state.isWitness && dropped.length > 0) simulation.mark('witness dropped blocks');
      if (ran.some(({ block }) => !block.writes.some(changesMembership)))
        simulation.mark(`committed under ${kindOf(state.membership.quorum.spec)}`);
    },
    onStall: (error) =>
      simulation.spawn(() => {
        simulation.throwUnlessExpected(error, name);
        simulation.mark('full disk stalled a replica', `${name} has stalled`);
        isStalled = true;
      }),
    onEnd: (error) => simulation.spawn(() => simulation.throwUnlessExpected(error, name)),
  });
}

function noteOwnBlock(
  simulation: Simulation,
  name: string,
  block: Block,
  parents: Map<number, string>,
): void {
  const records = block.decodeRecords();
  const ballots = records.filter(isBallot);
  if (block.announcement.asks) simulation.mark('announcement asked for again');
  if (records.some(({ kind }) => kind === 'set aside')) simulation.mark('voter set aside');
  if (
    records.some(
      (record) =>
        record.kind === 'transaction' &&
        decodeChecked(record.bytes).branches[0]?.mutations[0]?.kind === 'allow',
    )
  )
    simulation.mark('allowance moved');
  if (ballots.some(({ seat }) => seat !== block.feed))
    simulation.mark('ballot from a borrowed seat');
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
      if (
        id === undefined ||
        machine !== node.name ||
        simulation.plan.kind === 'forking' ||
        simulation.lostOwnWrites.has(machine)
      )
        return;
      const wasFinalHere =
        outcomes.get(id)?.machine === machine && simulation.victim?.name !== machine;
      const receipt = await node.db.receipt(id);
      demand(receipt, () => `${token} was acknowledged on ${machine}, and is gone after a restart`);
      demand(
        !wasFinalHere || receipt.status !== 'tentative',
        () => `${token} is tentative again on ${machine}`,
      );
      if (receipt.status !== 'tentative') simulation.sawOutcome(node, id, receipt.toJSON());
    }),
  ]);
}

export async function checkStatus(
  simulation: Simulation,
  { name, db, replica }: Node,
): Promise<void> {
  const [status, queues] = await Promise.all([db.status(), replica.inspect(() => replica.queues)]);
  simulation.history.sawStatus(name, status);
  // A replica that cannot run a slot keeps the ballots of all that follow it.
  if (status.stopped?.code !== 'CANNOT_RUN') checkQueues(name, queues);
  if (queues.openSlots > 1) simulation.mark('ballot cast ahead');
  if (queues.openSlots > slotsAhead) simulation.mark('all slots ahead in use');
}
