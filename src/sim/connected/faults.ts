// Crashes, partitions and pauses.
import type { Machine } from '../world/machine.ts';
import type { ConnectedSimulation, Plan } from './simulation.ts';

export interface Fault {
  readonly weight: number;
  strike(machine: Machine): void;
}

export interface Victims {
  /** The mean length of a partition, in gaps between steps. */
  readonly partitionGaps: number;
  isUp(machine: Machine): boolean;
  boot(machine: Machine): Promise<unknown>;
  beforeCrash?(machine: Machine): void;
  onPause?(machine: Machine, durationMs: number): void;
}

export function faultsOf<Mark>(
  simulation: ConnectedSimulation<Plan, Mark>,
  victims: Victims,
): Fault[] {
  const { random, plan } = simulation;
  const { network, machines, scheduler } = simulation.world;

  function crash(machine: Machine): void {
    if (!victims.isUp(machine) || simulation.isHealing) return;
    simulation.note(`${machine.name} crashes`);
    victims.beforeCrash?.(machine);
    machine.crash();
    scheduler.after(random.exponential(10 * plan.meanGapMs), () => {
      if (!machine.isOn) void simulation.spawn(() => victims.boot(machine));
    });
  }

  function crashInFlush(machine: Machine): void {
    let flushes = random.integer(1, 30);
    machine.disk.onFlush = () => --flushes === 0 && crash(machine);
  }

  function partition(): void {
    const apart = machines.filter(() => random.chance(0.35)).map(({ name }) => name);
    simulation.note(`${apart} are cut off`);
    for (const one of apart)
      for (const { name } of machines.filter((machine) => !apart.includes(machine.name))) {
        network.block(one, name);
        network.block(name, one);
      }
    scheduler.after(random.exponential(victims.partitionGaps * plan.meanGapMs), () =>
      network.unblockAll(),
    );
  }

  function pause(machine: Machine): void {
    simulation.note(`${machine.name} is paused`);
    if (machine.node === undefined) return;
    const durationMs = random.pick([200, 4_000, 12_000]);
    machine.node.process.pause(durationMs);
    victims.onPause?.(machine, durationMs);
  }

  return [
    { weight: 1, strike: crash },
    { weight: 1.5, strike: crashInFlush },
    { weight: 1.2, strike: partition },
    { weight: 0.7, strike: pause },
  ];
}
