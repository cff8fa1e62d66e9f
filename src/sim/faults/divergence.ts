// Software that gives some writes another meaning. The digest must expose it, and a repair must mend it.

import { toHex } from '../../base/bytes.ts';
import { DivergedError } from '../../base/errors.ts';
import { pagesOf } from '../../base/range.ts';
import { textReason } from '../../base/reason.ts';
import { execute } from '../../machine/execute.ts';
import type { Execution } from '../../machine/feature.ts';
import { allState, dataKey } from '../../machine/keys.ts';
import { committedBy, rejected } from '../../machine/outcome.ts';
import { encodeValue } from '../../machine/value.ts';
import { allOutcomes } from '../../replica/layout.ts';
import { demand } from '../checks/history.ts';
import type { Machine, Node } from '../world/machine.ts';
import { repair } from './corruption.ts';
import { boot } from './monitor.ts';
import type { Alteration } from './plan.ts';
import type { Simulation } from './simulation.ts';

const alter: Record<Alteration, (execution: Execution) => Execution> = {
  value: ({ outcome, changes }) => ({
    outcome,
    changes: changes.set(dataKey('stray'), encodeValue(1)),
  }),
  row: ({ outcome, changes }) => ({ outcome, changes: changes.set('zstray', encodeValue(1)) }),
  outcome: ({ changes }) => ({ outcome: committedBy(1), changes }),
  rejection: () => ({ outcome: rejected(textReason('it was misjudged')), changes: new Map() }),
};

export function alterSemantics(simulation: Simulation, machine: Machine): void {
  const { alteration = 'value' } = simulation.plan;
  simulation.victim = machine;
  simulation.note(`${machine.name} gets software that alters a ${alteration}`);
  machine.execute = async (transaction, rows, context) => {
    const execution = await execute(transaction, rows, context);
    return context?.turn?.write.id.endsWith('-0') ? alter[alteration](execution) : execution;
  };
  machine.crash();
}

/** Every replicated row, and how each write ended. */
async function stateOf({ replica }: Node): Promise<string> {
  const view = replica.view();
  const rows: string[] = [];
  for (const range of [allOutcomes, allState])
    for await (const page of pagesOf(view.committed, { ...range, reverse: false }))
      rows.push(...page.map(([key, value]) => `${key} ${toHex(value)}`));
  view.release();
  return rows.join('\n');
}

/** Each replica either syncs with the one that is kept, and then is the same, or says that they have diverged. */
export async function checkDivergence(simulation: Simulation): Promise<void> {
  const { world, random } = simulation;
  for (const machine of world.machines) {
    machine.execute = undefined;
    machine.crash();
    await boot(simulation, machine);
  }
  const members = world.machines.filter((machine) => simulation.memberOn(machine));
  const keeper = random.pick(members.filter((machine) => machine !== simulation.victim)).running;
  for (const machine of members) {
    if (machine.name === keeper.name) continue;
    try {
      await world.exchange(machine.running, keeper);
    } catch (error) {
      if (!(error instanceof DivergedError)) throw error;
      simulation.mark('divergence detected');
      const { alarms } = await keeper.db.status();
      demand(alarms.length > 0, () => `${keeper.name} shows no alarm about ${machine.name}`);
      const keptIdentity = await repair(simulation, machine, keeper);
      demand(
        keptIdentity,
        () => `${machine.name} lost its identity in a repair after a divergence`,
      );
      await world.exchange(machine.running, keeper);
    }
    const [ours, theirs] = [await stateOf(keeper), await stateOf(machine.running)];
    demand(ours === theirs, () => `${machine.name} and ${keeper.name} differ in silence`);
  }
}
