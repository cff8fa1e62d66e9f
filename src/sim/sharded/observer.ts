// Checks invariants across all replicas at once, with a global view that no member has.

import { overlapOf } from '../../base/range.ts';
import { closedRangesIn } from '../../machine/features/range-locks/rows.ts';
import type { ClosedRanges } from '../../machine/features/range-locks/steps.ts';
import { lockStepsOf } from '../../machine/features/range-locks/steps.ts';
import { footprintOf } from '../../machine/footprint.ts';
import { allData } from '../../machine/keys.ts';
import { deferred, type Outcome } from '../../machine/outcome.ts';
import { showOutcome } from '../../machine/reasons.ts';
import type { RanBlock } from '../../replica/decided.ts';
import type { Replica } from '../../replica/replica.ts';
import { stepIdPrefix } from '../../shards/hosting/steps.ts';
import { without } from '../../shards/map/ranges.ts';
import { demand } from '../checks/history.ts';
import type { Node } from '../world/machine.ts';
import type { ShardSimulation } from './simulation.ts';

export class Observer {
  readonly #simulation: ShardSimulation;
  /** Of each shard: the furthest that any replica has got. */
  readonly #latest = new Map<number, { slot: number; closedRanges: ClosedRanges }>();
  /** When each hold was first granted. */
  readonly #heldAtMs = new Map<string, number>();

  constructor(simulation: ShardSimulation) {
    this.#simulation = simulation;
  }

  watch({ name, process }: Node, shard: number, replica: Replica): void {
    const simulation = this.#simulation;
    const guarded = (check: () => void) => (): void => {
      try {
        if (process.isAlive) check();
      } catch (error) {
        simulation.fail(error);
      }
    };
    const checkOwners = guarded(() => this.#checkOwners(shard, replica));
    // A flush may have landed in a crash, and so was never published.
    checkOwners();
    replica.observe({
      onPublish: checkOwners,
      onBlocks: (blocks) =>
        blocks.length === 0 && shard > 0 && simulation.mark('shard caught up by a snapshot'),
      onStep: (step) =>
        guarded(() => {
          for (const ran of step.ran)
            this.#noteOutcomes(`${name} in shard ${shard}`, ran, closedRangesIn(replica.catalog));
        })(),
    });
  }

  /** No key is ever open in two shards. */
  #checkOwners(shard: number, replica: Replica): void {
    const [slot, closedRanges] = [replica.appliedSlot, closedRangesIn(replica.catalog)];
    const before = this.#latest.get(shard);
    if (closedRanges === undefined || (before && before.slot >= slot)) return;
    this.#latest.set(shard, { slot, closedRanges });
    if (this.#simulation.plan.recovers || before?.closedRanges === closedRanges) return;
    const open = without([allData], closedRanges.closed);
    for (const [other, latest] of this.#latest) {
      const shared =
        other !== shard && overlapOf(open, without([allData], latest.closedRanges.closed));
      demand(!shared, () => `shards ${shard} and ${other} both own ${JSON.stringify(shared)}`);
    }
  }

  #noteOutcomes(
    where: string,
    { block, outcomes, settled }: RanBlock,
    closedRanges: ClosedRanges | undefined,
  ): void {
    const simulation = this.#simulation;
    const { nowMs } = simulation.world.scheduler;
    const saw = (id: string, outcome: Outcome): void => {
      if (id.startsWith(stepIdPrefix)) return;
      if (!simulation.history.outcomes.has(id))
        simulation.note(`${id} is ${outcome.status} on ${where}`);
      simulation.history.sawOutcome(where, id, showOutcome(outcome));
    };
    for (const [index, outcome] of outcomes.entries()) {
      const write = block.writes[index];
      if (write?.kind !== 'transaction') continue;
      const [lockStep, second] = lockStepsOf(write.transaction);
      const isAway = overlapOf(footprintOf(write.transaction), closedRanges?.closed ?? []);
      if (lockStep === undefined && outcome !== deferred) saw(write.id, outcome);
      if (lockStep === undefined && outcome === deferred && !isAway)
        simulation.mark('write parked behind a hold');
      if (lockStep?.gate === 'hold' && !this.#heldAtMs.has(lockStep.name))
        this.#heldAtMs.set(lockStep.name, nowMs);
      const isLate =
        lockStep?.gate === 'release' &&
        nowMs - (this.#heldAtMs.get(lockStep.name) ?? nowMs) > 3_000;
      if (isLate && !lockStep.must) simulation.mark('hold of a vanished starter ended');
      if (second?.gate === 'settle' && settled?.[index]) {
        simulation.mark('transaction across shards');
        if (isLate && second.rows.length === 0)
          simulation.mark('transaction finished by another member');
      }
      for (const { id, outcome: ending, parked, changes } of settled?.[index]?.slice(1) ?? []) {
        saw(id, ending);
        if (!parked || changes || lockStepsOf(parked.transaction).length > 0) continue;
        simulation.mark(
          ending.status === 'rejected' ? 'passed-on write rejected' : 'write passed on',
        );
        if (second?.gate === 'settle') simulation.mark('write passed on across shards');
      }
    }
  }
}
