// Faults that break what Quorate assumes, and the repairs that the manual prescribes for them.

import { Signer } from '../../base/crypto.ts';
import { ForkError } from '../../base/errors.ts';
import { feedIdOf } from '../../consensus/ids.ts';
import { spaceIdOf } from '../../consensus/records.ts';
import { verify } from '../../database/backup-and-verify.ts';
import { Database } from '../../database/database.ts';
import { Runtime } from '../../database/runtime.ts';
import { makeGenesis } from '../../replica/joining.ts';
import { rebuild } from '../../replica/recovery/rebuild.ts';
import { foundSuccessor } from '../../replica/recovery/successor-space.ts';
import { withChecksums } from '../../storage/checked-store.ts';
import { MemoryStore } from '../../storage/memory-store.ts';
import { fetchSnapshot } from '../../sync/fetch.ts';
import { SyncSession } from '../../sync/session.ts';
import { checkNothingLostInFork } from '../checks/agreement.ts';
import { demand } from '../checks/history.ts';
import type { Machine, Node } from '../world/machine.ts';
import { Process } from '../world/process.ts';
import { readAll } from './clients.ts';
import { boot } from './monitor.ts';
import type { Simulation } from './simulation.ts';

/** Flips a bit in one stored row. The others must be a quorum, as the victim may lose its identity. */
export async function corruptRow(simulation: Simulation, machine: Machine): Promise<void> {
  if (!simulation.isSureQuorum(simulation.survivors.filter((other) => other !== machine))) return;
  machine.crash();
  const key = await machine.disk.flipBit();
  simulation.victim = machine;
  simulation.note(`a bit flips on ${machine.name}, in a row of kind ${key[0]}`);
}

/** Puts a machine back to how it was a while ago, as with a virtual machine's snapshot. */
export async function rollBack(simulation: Simulation, machine: Machine): Promise<void> {
  const { world, history, plan, random } = simulation;
  simulation.victim = machine;
  const [image, takenAt] = [machine.disk.image, history.tick()];
  await world.scheduler.sleep(random.integer(5, 25) * plan.meanGapMs);
  if (simulation.isHealing) return;
  machine.crash();
  machine.disk.load(image);
  simulation.note(`${machine.name} is rolled back`);
  // The rollback erases what the machine acknowledged in between, so the checks must not demand it.
  for (const attempt of history.attempts)
    if (attempt.machine === machine.name && (attempt.acknowledgedAt ?? 0) > takenAt)
      attempt.id = undefined;
}

/** Repairs a replica as `quorate repair` does. Returns whether the machine kept its identity. */
export async function repair(
  simulation: Simulation,
  machine: Machine,
  peer: Node,
): Promise<boolean> {
  const { world } = simulation;
  simulation.note(`${machine.name} is repaired from ${peer.name}`);
  machine.crash();
  const self = feedIdOf(machine.signer.publicKey);
  const process = new Process(world.scheduler, world.random, machine.clock);
  const [near, far] = world.network.connect({ name: machine.name, process }, peer);
  const fresh = new MemoryStore();
  const store = withChecksums(fresh);
  new SyncSession(peer, far, self);
  await fetchSnapshot(near, store, self);
  const rebuilt = await rebuild(
    { rows: withChecksums(machine.disk.image), self, doubt: undefined },
    store,
    world.space,
    process,
  );
  if (rebuilt.stranded.length > 0 || rebuilt.doubtful > 0)
    simulation.mark('repair warned of a loss');
  if (rebuilt.overturned.length > 0) simulation.mark('repair overturned a write');
  if (rebuilt.doubt !== undefined) machine.succeed(machine, world.space, `${machine.name}-new`);
  await rebuilt.assignTo(feedIdOf(machine.signer.publicKey));
  machine.disk.load(fresh);
  simulation.history.sawRepair(machine.name);
  // A write that was only in the damaged row is gone, unless a peer has it.
  if (rebuilt.doubt !== undefined && simulation.plan.kind === 'rotting')
    simulation.lostOwnWrites.add(machine.name);
  await boot(simulation, machine);
  await machine.running.replica.carryOver(rebuilt.branched);
  if (rebuilt.branched.length > 0) simulation.mark('branch carried over');
  demand(
    (await verify(machine.running.db.runtime, undefined)).ok,
    () => `${machine.name} is damaged after its repair`,
  );
  return rebuilt.doubt === undefined;
}

/** Damage must be found, unless it has been overwritten since, and then mended. */
export async function repairVictim(simulation: Simulation, peers: readonly Node[]): Promise<void> {
  const { victim, random } = simulation;
  if (victim === undefined || simulation.lost.has(victim)) return;
  victim.crash();
  await boot(simulation, victim);
  const isSound = victim.node !== undefined && (await verify(victim.node.db.runtime, undefined)).ok;
  demand(
    !isSound || !victim.disk.isStillFlipped,
    () => `verify did not notice the damage on ${victim.name}`,
  );
  if (!isSound)
    simulation.mark(
      (await repair(
        simulation,
        victim,
        random.pick(peers.filter(({ replica }) => !replica.isWitness())),
      ))
        ? 'repair kept the identity'
        : 'repair needed a new identity',
    );
}

/**
 * After a rollback the replicas may have decided differently. Each either syncs with the one that is
 * kept or says that there is a fork, and is repaired; then that one recovers, and must hold every write.
 */
export async function checkForkRecovery(simulation: Simulation): Promise<void> {
  const { world, random, history } = simulation;
  for (const machine of world.machines) {
    machine.crash();
    await boot(simulation, machine);
  }
  // A replica halts on seeing a fork of its own feed, so keep one that was not rolled back.
  const keeper = random.pick(
    world.machines.filter((machine) => machine !== simulation.victim),
  ).running;
  for (const machine of world.machines) {
    if (machine.name === keeper.name) continue;
    try {
      await world.exchange(machine.running, keeper);
    } catch (error) {
      if (!(error instanceof ForkError)) throw error;
      simulation.mark('fork detected');
      await repair(simulation, machine, keeper);
      await world.exchange(machine.running, keeper);
    }
    const [ours, theirs] = await Promise.all(
      [keeper, machine.running].map(async ({ db }) => JSON.stringify([...(await readAll(db))])),
    );
    demand(ours === theirs, () => `${machine.name} and ${keeper.name} differ in silence`);
  }

  const seed = random.bytes(32);
  const signer = new Signer(seed);
  const genesis = makeGenesis(
    { name: keeper.name, rule: 'resilient', weight: 1, publicKey: signer.publicKey },
    keeper.process,
  );
  const { replica } = await foundSuccessor(
    keeper.replica,
    { space: spaceIdOf(genesis), signer, store: new MemoryStore(), environment: keeper.process },
    genesis,
  );
  const data = await readAll(new Database(new Runtime(replica, seed)).committed);
  // A branch that was compacted cannot be carried over. That is allowed, if the repair says so.
  const isExcused = simulation.plan.compacts && simulation.marks.has('repair warned of a loss');
  if (!isExcused) checkNothingLostInFork(history, data);
  simulation.mark('space recovered');
}
