// The common part of the runs with shards and with jobs, whose members keep standing connections.
import { QuorateError } from '../../base/errors.ts';
import { deferred } from '../../base/waiting.ts';
import { type Node, untilKilled } from '../world/machine.ts';
import { type MessageFault, messageFaults } from '../world/network.ts';
import type { Random } from '../world/random.ts';
import type { World } from '../world/world.ts';

export interface Plan {
  readonly size: number;
  readonly shape: 'mesh' | 'star' | 'ring';
  readonly steps: number;
  readonly meanGapMs: number;
  readonly diskLatencyMs: number;
  readonly networkLatencyMs: number;
  readonly messageFaultRates: Partial<Record<MessageFault, number>>;
}

export function drawConditions(
  random: Random,
): Pick<Plan, 'diskLatencyMs' | 'networkLatencyMs' | 'messageFaultRates'> {
  return {
    diskLatencyMs: random.pick([0.5, 2, 10]),
    networkLatencyMs: random.pick([0.2, 3, 15]),
    messageFaultRates: Object.fromEntries(
      messageFaults
        .filter(() => random.chance(0.15))
        .map((one) => [one, random.pick([0.0005, 0.003])]),
    ),
  };
}

export interface RunResult<Mark> {
  readonly failure?: string;
  readonly marks: readonly Mark[];
  readonly transcript: readonly string[];
  readonly events: number;
}

const maxEvents = 3_000_000;

/** The errors that injected faults can cause. */
const explained = new Set([
  'PEER_UNREACHABLE',
  'BOUND_NOT_MET',
  'CLOSED',
  'ABORTED',
  'WATCH_OVERFLOW',
]);

export class ConnectedSimulation<OwnPlan extends Plan = Plan, Mark = string> {
  readonly world: World;
  readonly random: Random;
  readonly plan: OwnPlan;
  readonly marks: Set<Mark> = new Set();
  /** The clients' calls that have yet to end. */
  readonly calls: Set<Promise<unknown>> = new Set();
  isHealing = false;
  readonly #transcript: string[] = [];
  readonly #failure = deferred<never>();

  constructor(world: World, plan: OwnPlan) {
    this.world = world;
    this.random = world.random;
    this.plan = plan;
  }

  async judge(play: () => Promise<void>): Promise<RunResult<Mark>> {
    this.note(JSON.stringify(this.plan));
    const onStray = (error: unknown): void => this.fail(error);
    process.on('unhandledRejection', onStray);
    let failure: string | undefined;
    try {
      await this.world.run(Promise.race([play(), this.#failure.promise]), maxEvents);
    } catch (error) {
      failure = error instanceof Error ? (error.stack ?? error.message) : String(error);
    } finally {
      process.off('unhandledRejection', onStray);
    }
    const events = this.world.scheduler.eventsRun;
    return { failure, marks: [...this.marks], transcript: this.#transcript, events };
  }

  note(line: string): void {
    this.#transcript.push(`${this.world.scheduler.nowMs.toFixed(2).padStart(10)}  ${line}`);
  }

  mark(mark: Mark): void {
    this.marks.add(mark);
  }

  fail(error: unknown): void {
    this.#failure.reject(error);
  }

  /** Runs a task beside the others. An error that no fault explains fails the run. */
  spawn(task: () => unknown): Promise<void> {
    return (async (): Promise<void> => void (await task()))().catch((error: unknown) => {
      if (error instanceof QuorateError && explained.has(error.code)) this.onGivenUp(error);
      else this.fail(error);
    });
  }

  /** A client's task, which must end once the faults have. */
  call({ process }: Node, task: () => unknown): Promise<unknown> {
    const running = untilKilled(process, this.spawn(task));
    this.calls.add(running);
    void running.then(() => this.calls.delete(running));
    return running;
  }

  /** Draws the frequencies of the actions anew for each run. */
  stressed<T extends { weight: number }>(actions: readonly T[], factors: number[]): T[] {
    return actions.map((one) => ({ ...one, weight: one.weight * this.random.pick(factors) }));
  }

  endFaults(): void {
    this.isHealing = true;
    this.note('the faults end');
    this.world.network.unblockAll();
    this.world.network.rates = {};
  }

  protected onGivenUp(error: QuorateError): void {
    this.note(`gave up: ${error.message}`);
  }
}
