import type { QuorateError } from '../../base/errors.ts';
import { History } from '../checks/history.ts';
import { ConnectedSimulation, drawConditions, type Plan } from '../connected/simulation.ts';
import { Random } from '../world/random.ts';
import type { ShardCluster } from './cluster.ts';
import type { ShardMark } from './marks.ts';

export interface ShardPlan extends Plan {
  /** The first so many vote in the root. */
  readonly rootVoters: number;
  readonly compacts: boolean;
  /** A shard is given up while it is cut off, so writes may be lost. It must all settle nonetheless. */
  readonly recovers: boolean;
}

export function shardPlanOf(seed: number): ShardPlan {
  const random = new Random(`shard plan ${seed}`);
  const size = random.pick([3, 4, 4, 5, 6]);
  return {
    size,
    rootVoters: random.pick([1, 3, size]),
    shape: random.pick(['mesh', 'mesh', 'star', 'ring'] as const),
    compacts: random.chance(0.3),
    recovers: random.chance(0.12),
    steps: random.integer(60, 140),
    meanGapMs: random.pick([10, 40, 150, 400]),
    ...drawConditions(random),
  };
}

/** What the actions and checks of one run with shards share. */
export class ShardSimulation extends ConnectedSimulation<ShardPlan, ShardMark> {
  readonly history: History = new History({ mayDiverge: this.plan.recovers });
  cluster!: ShardCluster;

  protected override onGivenUp(error: QuorateError): void {
    if (error.code === 'PEER_UNREACHABLE') this.mark('shard out of reach');
    super.onGivenUp(error);
  }
}
