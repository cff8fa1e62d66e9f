import { QuorateError } from '../../base/errors.ts';
import { deferred } from '../../base/waiting.ts';
import { History } from '../checks/history.ts';
import { type Mishap, mishaps } from '../world/network.ts';
import { Random } from '../world/random.ts';
import type { World } from '../world/world.ts';
import type { Fleet } from './fleet.ts';
import type { ShardMark } from './marks.ts';

export interface ShardPlan {
  readonly size: number;
  /** The first so many vote in the root. */
  readonly rootVoters: number;
  readonly shape: 'mesh' | 'star' | 'ring';
  readonly compacts: boolean;
  /** A shard is given up while it is cut off, so writes may be lost. It must all settle nonetheless. */
  readonly recovers: boolean;
  readonly steps: number;
  readonly meanGapMs: number;
  readonly diskLatencyMs: number;
  readonly networkLatencyMs: number;
  readonly mishapRates: Partial<Record<Mishap, number>>;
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
    diskLatencyMs: random.pick([0.5, 2, 10]),
    networkLatencyMs: random.pick([0.2, 3, 15]),
    mishapRates: Object.fromEntries(
      mishaps.filter(() => random.chance(0.15)).map((one) => [one, random.pick([0.0005, 0.003])]),
    ),
  };
}

/** What faults can make a call end with. */
const explained = new Set([
  'PEER_UNREACHABLE',
  'BOUND_NOT_MET',
  'CLOSED',
  'ABORTED',
  'WATCH_OVERFLOW',
]);

/** What the actions and checks of one run with shards share. */
export class Trial {
  readonly world: World;
  readonly random: Random;
  readonly plan: ShardPlan;
  readonly history: History;
  readonly marks: Set<ShardMark> = new Set();
  readonly transcript: string[] = [];
  /** The clients' calls that have yet to end. */
  readonly calls: Set<Promise<unknown>> = new Set();
  fleet!: Fleet;
  isHealing = false;
  readonly #failure = deferred<never>();

  constructor(world: World, plan: ShardPlan) {
    this.world = world;
    this.random = world.random;
    this.plan = plan;
    this.history = new History({ mayDiverge: plan.recovers });
  }

  get failure(): Promise<never> {
    return this.#failure.promise;
  }

  note(line: string): void {
    this.transcript.push(`${this.world.scheduler.nowMs.toFixed(2).padStart(10)}  ${line}`);
  }

  mark(mark: ShardMark): void {
    this.marks.add(mark);
  }

  fail(error: unknown): void {
    this.#failure.reject(error);
  }

  /** Runs a task beside the others. An error that no fault explains fails the run. */
  spawn(task: () => unknown): Promise<void> {
    return (async (): Promise<void> => void (await task()))().catch((error: unknown) => {
      if (!(error instanceof QuorateError && explained.has(error.code))) return this.fail(error);
      if (error.code === 'PEER_UNREACHABLE') this.mark('shard out of reach');
      this.note(`gave up: ${error.message}`);
    });
  }
}
