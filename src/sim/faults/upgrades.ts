// A rolling upgrade among the other faults. Every machine starts on software that has only edition 1.
// That is the shipped code told to support no more; test/system/release.test.ts runs the real release.

import { InvalidInputError, RejectedError } from '../../base/errors.ts';
import type { Software } from '../../consensus/software.ts';
import { firstRelease, thisSoftware } from '../../consensus/software.ts';
import { demand } from '../checks/history.ts';
import type { Machine, Node } from '../world/machine.ts';
import { onAnyMember } from './clients.ts';
import type { Action, Simulation, Workload } from './simulation.ts';

export class UpgradeWorkload implements Workload {
  readonly actions: readonly Action[] = [
    { weight: 14, perform: (_, machine) => this.#rollOut(machine) },
    { weight: 1, perform: (_, machine) => this.#install(thisSoftware, machine) },
    { weight: 0.7, perform: (_, machine) => this.#install(firstRelease, machine) },
  ];
  readonly #simulation: Simulation;
  /** The machine that the roll-out passes over, if there is one. */
  readonly #forgotten: Machine | undefined;
  readonly #tryUpgrade = onAnyMember(1, ({ random }, node) =>
    this.#upgrade(node, random.chance(0.7)),
  );
  /** Until then, no machine may be turned away for its software. */
  #mayBeRecorded = false;
  #isOver = false;

  constructor(simulation: Simulation) {
    const { random, world } = simulation;
    this.#simulation = simulation;
    this.#forgotten = random.chance(0.6) ? random.pick(world.machines) : undefined;
  }

  onStart(machine: Machine, { name, replica }: Node): void {
    const simulation = this.#simulation;
    // A machine that began to join just as the faults ended.
    if (this.#isOver && machine.software !== thisSoftware) this.#install(thisSoftware, machine);
    this.#noteLaggards();
    replica.observe({
      onPublish: () =>
        simulation.spawn(() =>
          demand(
            replica.edition <= replica.software.edition,
            () => `${name} has gone on to an edition that its software lacks`,
          ),
        ),
    });
  }

  onFaultsEnd(): void {
    this.#isOver = true;
    for (const machine of this.#simulation.world.machines) this.#install(thisSoftware, machine);
  }

  /** With all software updated and all members in touch, only those that are gone may be waited for. */
  async finish(members: readonly Node[]): Promise<void> {
    for (const { name, db, replica } of members) {
      const { upgrade, leftBehind = [] } = await db.status();
      const names = [...(upgrade?.waitingFor ?? []), ...leftBehind.map((member) => member.name)];
      const wrong = members.find((member) => names.includes(replica.nameOf(member.replica.self)));
      demand(!wrong, () => `${name} has not heard that ${wrong?.name} was updated`);
    }
    for (const node of members) await this.#upgrade(node, true, false);
  }

  /** Updates the machines a few at a time. Once that is done, members try to upgrade. */
  #rollOut(machine: Machine): unknown {
    const { survivors, random } = this.#simulation;
    const old = survivors.filter((one) => one.software === firstRelease && one !== this.#forgotten);
    for (const one of random.shuffled(old).slice(0, 3)) this.#install(thisSoftware, one);
    return old.length === 0 && this.#tryUpgrade.perform(this.#simulation, machine);
  }

  #install(software: Software, machine: Machine): void {
    if (machine.software === software || (this.#isOver && software !== thisSoftware)) return;
    if (software === firstRelease) this.#simulation.mark('software put back');
    this.#simulation.note(`${machine.name} gets Quorate ${software.version}`);
    machine.software = software;
    machine.crash();
    this.#noteLaggards();
  }

  #noteLaggards(): void {
    const { world, laggards } = this.#simulation;
    for (const { name, software } of this.#mayBeRecorded ? world.machines : [])
      if (software === firstRelease) laggards.add(name);
  }

  async #upgrade({ name, db }: Node, leavesBehind: boolean, waits = true): Promise<void> {
    const simulation = this.#simulation;
    const { upgrade } = await db.status();
    if (upgrade === undefined || upgrade.state === 'pending') return;
    const leaveBehind = leavesBehind ? upgrade.waitingFor : [];
    try {
      await db.upgrade({ leaveBehind, check: true });
      simulation.note(`${name} upgrades, without ${leaveBehind}`);
      this.#mayBeRecorded = true;
      this.#noteLaggards();
      const { receipt, leftBehind } = await db.upgrade({ leaveBehind });
      if (!receipt || !waits) return;
      const outcome = await receipt.outcome;
      simulation.history.sawOutcome(name, receipt.id, outcome);
      simulation.mark(outcome.status === 'rejected' ? 'upgrade rejected' : 'upgrade committed');
      if (outcome.status === 'committed' && leftBehind.length > 0)
        simulation.mark('member left behind');
    } catch (error) {
      // A member that was named may have been removed meanwhile.
      if (!(error instanceof RejectedError || error instanceof InvalidInputError)) throw error;
      simulation.mark('upgrade refused');
    }
  }
}
