// The end of a run: the faults stop, and everything must be decided.

import { verify } from '../../database/backup-and-verify.ts';
import { boundsIn } from '../../machine/features/bounds/bound.ts';
import { allState } from '../../machine/keys.ts';
import { demand, type FinalState } from '../checks/history.ts';
import { checkEmpty } from '../checks/queues.ts';
import type { Machine, Node } from '../world/machine.ts';
import { readAll } from './clients.ts';
import { connectFor } from './contacts.ts';
import { repairVictim } from './corruption.ts';
import { checkRelayPastSilentLink } from './mesh.ts';
import { boot, checkStatus } from './monitor.ts';
import type { Simulation } from './simulation.ts';

/** Long enough for a dead connection to be noticed and replaced, several times over. */
const maxHealingMs = 180_000;
const maxLaps = 12;

export async function endFaults(simulation: Simulation): Promise<void> {
  const { world, plan } = simulation;
  simulation.beginHealing();
  simulation.note('the faults end');
  world.network.rates = {};
  world.network.unblockAll();
  for (const { disk } of world.machines) Object.assign(disk, { isFull: false, onFlush: undefined });
  for (const machine of world.machines.filter(({ lacksEngine }) => lacksEngine))
    Object.assign(machine, { lacksEngine: false }).crash();
  for (const workload of simulation.workloads) workload.onFaultsEnd?.();
  // Lets pauses, shutdowns and restarts that are under way come to their end.
  await world.scheduler.sleep(200 * plan.meanGapMs + 5_000 + 2 * simulation.clientTimeoutMs);
}

async function wake(simulation: Simulation, machines: readonly Machine[]): Promise<void> {
  for (const machine of machines) if (!machine.isOn) await boot(simulation, machine);
  // A replica that stalled on a full disk resumes at its next step, which this call causes.
  await Promise.all(machines.map(({ running }) => running.db.status()));
}

/** Starts only a minimal quorum, which must decide all that it holds. */
async function healBareQuorum(simulation: Simulation): Promise<void> {
  const { random, victim } = simulation;
  victim?.crash();
  let quorum = simulation.survivors.filter((machine) => machine !== victim);
  for (const machine of victim ? [] : random.shuffled(quorum)) {
    const rest = quorum.filter((other) => other !== machine);
    if (!simulation.isSureQuorum(rest)) continue;
    quorum = rest;
    machine.crash();
  }
  if (quorum.length === simulation.survivors.length) return;
  const members = await converge(simulation, quorum);
  simulation.mark('bare quorum decided');
  await repairVictim(simulation, members);
}

/**
 * The membership is itself undecided, so every pair syncs. Machines that turn out to have been
 * removed then count as lost.
 */
async function convergeAdministered(simulation: Simulation): Promise<Node[]> {
  const { world } = simulation;
  await wake(simulation, world.machines);
  const all = world.machines.flatMap((machine) => simulation.memberOn(machine) ?? []);
  for (let lap = 0; ; lap++) {
    demand(lap < 2 * maxLaps, () => 'all members met, and did not decide all that they hold');
    for (const [index, node] of all.entries()) {
      for (const other of all.slice(index + 1))
        await world
          .exchange(node, other)
          .catch((error: unknown) => simulation.throwUnlessExpected(error, node.name, other.name));
    }
    const members = all.filter(
      ({ replica }) =>
        replica.halt === undefined &&
        all.every((other) => !other.replica.departureOf(replica.self)),
    );
    if (!(await isSettled(members))) continue;
    for (const machine of world.machines)
      if (!members.includes(machine.running)) simulation.lost.add(machine);
    return members;
  }
}

export async function heal(simulation: Simulation): Promise<void> {
  const { world, plan } = simulation;
  const isAdministered = plan.kind === 'administered';
  if (!isAdministered && plan.rule === 'resilient') await healBareQuorum(simulation);
  const convergeAll = (): Promise<Node[]> =>
    isAdministered ? convergeAdministered(simulation) : converge(simulation, simulation.survivors);
  let members = await convergeAll();
  if (plan.uses.some((workloadName) => ['leases', 'bounds', 'files'].includes(workloadName))) {
    // Whether or not its holder is still there, every lease must run out.
    await world.scheduler.sleep(simulation.maxLeaseMs + 6_000);
    members = await convergeAll();
    for (const { name, db, replica } of members) {
      if (replica.isWitness()) continue;
      const left =
        (await db.leases.list()).length +
        boundsIn(replica.catalog).filter((bound) => bound.subscription).length;
      demand(left === 0, () => `${name} has leases that never ran out`);
    }
  }
  for (const machine of simulation.lost) machine.crash();
  for (const workload of simulation.workloads.filter(({ finish }) => finish)) {
    await workload.finish?.(members);
    members = await convergeAll();
  }
  if (plan.kind === 'steady' && plan.witness !== 'hasty' && simulation.random.chance(0.2)) {
    await checkRelayPastSilentLink(simulation, members);
    await converge(simulation, simulation.survivors);
  }

  // A connection that is still backing off, for up to five seconds, may have an alarm to clear.
  await world.scheduler.sleep(8_000);
  const writesOf = (): number => world.machines.reduce((sum, { disk }) => sum + disk.writes, 0);
  const writes = writesOf();
  await world.scheduler.sleep(11_000);
  demand(writesOf() === writes, () => 'an idle space wrote to a disk');
  for (const node of members) {
    await checkStatus(simulation, node);
    const { ok, problems } = await verify(node.db.runtime, undefined);
    demand(ok, () => `${node.name} does not verify: ${problems}`);
    checkEmpty(node.name, node.replica.queues, members.length < world.machines.length);
  }
}

/**
 * Parcels that were withheld or damaged stay so. Only a later parcel reveals the gap, so each
 * member writes once more.
 */
async function convergeByMail(
  simulation: Simulation,
  members: readonly Node[],
  post: (node: Node) => Promise<void>,
): Promise<void> {
  for (const { replica } of members) await replica.update((step) => step.writeBarrier());
  for (let lap = 0; !(await isSettled(members)); lap++) {
    demand(
      lap < 2 * maxLaps,
      () =>
        `${members.map(({ name }) => name)} share a folder, and did not decide all that they hold`,
    );
    for (const node of members) await post(node);
    // Long enough for a plea that was lost to be made again.
    if (lap > maxLaps / 2) await simulation.world.scheduler.sleep(301_000);
  }
  simulation.mark('decided by mail alone');
}

/**
 * Syncs the machines until all is decided: through the folder, by single syncs round a ring, or by
 * standing connections in a line.
 */
async function converge(simulation: Simulation, machines: readonly Machine[]): Promise<Node[]> {
  const { world, random } = simulation;
  simulation.note(`healing ${machines.map(({ name }) => name)}`);
  await wake(simulation, machines);
  const members = random
    .shuffled(machines)
    .flatMap((machine) => simulation.memberOn(machine) ?? []);
  if (simulation.syncMailbox && random.chance(0.7))
    await convergeByMail(simulation, members, simulation.syncMailbox);
  // In a line, a witness may stand between one that lacks what it has dropped and those that have it.
  const isPairwise = random.chance(0.7) || simulation.plan.witness !== undefined;
  if (!isPairwise) {
    for (const [index, node] of members.slice(1).entries()) {
      simulation.spawn(() =>
        connectFor(simulation, node, (members[index] as Node).name, maxHealingMs),
      );
    }
  }
  const deadlineMs = world.scheduler.nowMs + maxHealingMs;
  for (let lap = 0; !(await isSettled(members)); lap++) {
    const hasTime = isPairwise ? lap < maxLaps : world.scheduler.nowMs < deadlineMs;
    demand(
      hasTime,
      () =>
        `a quorum, ${members.map(({ name }) => name)}, was healed, and did not decide all that it holds`,
    );
    if (!isPairwise || members.length === 1) await world.scheduler.sleep(500);
    else {
      for (const [index, node] of members.entries())
        await world
          .exchange(node, members[(index + 1) % members.length] as Node)
          .catch(throwUnlessAskedToRepeat);
    }
  }
  return members;
}

/** A replica that installs a snapshot forgets the blocks that were waiting, and asks its peers to start over. A witness may send one elsewhere first. */
function throwUnlessAskedToRepeat(error: unknown): void {
  if (!/came early could not be kept|is a witness, and no longer has/.test(String(error)))
    throw error;
}

/** Nothing is pending, and every block has reached everyone. */
async function isSettled(members: readonly Node[]): Promise<boolean> {
  const statuses = await Promise.all(members.map(({ db }) => db.status()));
  const heads = members.flatMap(({ replica }) => [...replica.log.heads.values()]);
  return (
    statuses.every(({ backlog }) => backlog.operations === 0) &&
    members.every(({ replica }) => heads.every((head) => replica.log.holds(head)))
  );
}

/** Reads every replica, the lost ones too: their disks are opened with no peer in reach. */
export async function readFinalStates(simulation: Simulation): Promise<FinalState[]> {
  const finalStates: FinalState[] = [];
  for (const machine of simulation.world.machines) {
    if (simulation.lost.has(machine)) await boot(simulation, machine);
    const { name, db, replica } = machine.running;
    if (replica.isWitness()) {
      const view = replica.view();
      const rows = await view.committed.page({ ...allState, reverse: false }, 1);
      demand(rows.length === 0, () => `the witness ${name} has kept data`);
      view.release();
      machine.crash();
      continue;
    }
    for (const { id } of simulation.history.attempts) {
      const receipt = id === undefined ? undefined : await db.receipt(id);
      if (receipt && receipt.status !== 'tentative')
        simulation.sawOutcome(machine.running, receipt.id, receipt.toJSON());
    }
    const log: FinalState['log'][number][] = [];
    for await (const { transaction: _, ...entry } of db.log() as AsyncIterable<
      FinalState['log'][number] & { transaction?: unknown }
    >) {
      simulation.history.sawOutcome(name, entry.id, entry);
      log.push(entry);
    }
    const isLost = simulation.lost.has(machine) || !simulation.memberOn(machine);
    finalStates.push({
      machine: name,
      isLost,
      slot: (await db.status()).slot,
      log,
      data: await readAll(db.committed),
    });
    machine.crash();
  }
  return finalStates;
}
