// Faults of machines, and partitions. Each ends by itself, except the loss of a machine.
import type { Machine } from '../world/machine.ts';
import { boot } from './monitor.ts';
import type { Action, Simulation } from './simulation.ts';

const yearMs = 365 * 24 * 3_600_000;

function aWhile({ world, random, plan }: Simulation): Promise<void> {
  return world.scheduler.sleep(random.exponential(6 * plan.meanGapMs));
}

function crash(simulation: Simulation, machine: Machine): void {
  simulation.note(`${machine.name} crashes`);
  machine.crash();
}

/**
 * Arms a crash just before or after one of the next few flushes, which may come while the replica
 * opens.
 */
function crashAtFlush(simulation: Simulation, machine: Machine): void {
  const { random } = simulation;
  const target = random.pick(['before', 'after'] as const);
  let flushesLeft = random.integer(1, 4);
  machine.disk.onFlush = (moment) => {
    if (moment !== target || --flushesLeft > 0) return;
    machine.disk.onFlush = undefined;
    simulation.mark(`crash ${moment} a flush`, `${machine.name} crashes ${moment} a flush`);
    machine.crash();
  };
}

async function restart(simulation: Simulation, machine: Machine): Promise<void> {
  if (machine.node === undefined) return;
  simulation.note(`${machine.name} shuts down`);
  await machine.stop();
}

async function fillDisk(simulation: Simulation, machine: Machine): Promise<void> {
  simulation.note(`the disk of ${machine.name} fills`);
  simulation.faulted.add(machine.name);
  machine.disk.isFull = true;
  await aWhile(simulation);
  machine.disk.isFull = false;
}

function jumpClock(simulation: Simulation, machine: Machine): void {
  const { random } = simulation;
  const jumpMs = random.pick([-1, 1]) * random.pick([1_000, 3_600_000, yearMs / 2]);
  machine.clock.offsetMs += jumpMs;
  simulation.mark('clock jumped', `the clock of ${machine.name} jumps ${jumpMs} ms`);
}

function pause(simulation: Simulation, { name, node }: Machine): void {
  if (node === undefined) return;
  node.process.pause(simulation.random.exponential(10 * simulation.plan.meanGapMs));
  simulation.mark('process paused', `${name} is paused`);
}

async function partition(simulation: Simulation, machine: Machine): Promise<void> {
  const { world, random } = simulation;
  const direction = random.pick(['to', 'from', 'to and from']);
  const others = world.machines.filter((other) => other !== machine && random.chance(0.7));
  simulation.note(
    `nothing gets ${direction} ${machine.name} by way of ${others.map(({ name }) => name)}`,
  );
  for (const other of others) {
    if (direction !== 'to') world.network.block(machine.name, other.name);
    if (direction !== 'from') world.network.block(other.name, machine.name);
  }
  await aWhile(simulation);
  world.network.unblockAll();
}

/** `plurality` promises no progress without every voter, so under it only other members are lost. */
function lose(simulation: Simulation, machine: Machine): void {
  if (simulation.plan.kind !== 'steady') return;
  const isVoter = simulation.weights.get(machine) !== 0;
  const rest = simulation.survivors.filter((other) => other !== machine);
  const { rule, quorum, witness } = simulation.plan;
  if (isVoter && rule === 'plurality') return;
  if ((isVoter || quorum || witness) && !simulation.isSureQuorum(rest)) return;
  simulation.lost.add(machine);
  machine.crash();
  simulation.note(`${machine.name} is lost for good`);
  if (isVoter) simulation.mark('voter lost for good');
}

export const faultActions: readonly Action[] = [
  { weight: 1, perform: crash },
  { weight: 2, perform: crashAtFlush },
  { weight: 0.5, perform: restart },
  { weight: 0.7, perform: fillDisk },
  { weight: 0.5, perform: jumpClock },
  { weight: 0.7, perform: pause },
  { weight: 1, perform: partition },
  { weight: 0.5, perform: lose },
];

/** Restarts a random part of the machines that are off. */
export function bootSome(simulation: Simulation): void {
  for (const machine of simulation.survivors) {
    if (!machine.isOn && simulation.random.chance(0.3))
      simulation.spawn(() => boot(simulation, machine));
  }
}
