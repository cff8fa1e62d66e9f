import { counted, grouped } from '../../base/words.ts';
import { type Mark, marks } from './marks.ts';
import type { Result } from './run.ts';

/** What a failing test or run prints, so that anyone can see it happen again. */
export function describeFailure({ seed, failure }: Pick<Result, 'seed' | 'failure'>): string {
  return `Seed ${seed} failed. Replay it with: npm run simulate -- --seed ${seed}\n${failure}`;
}

/** Adds up many runs. */
export class Totals {
  readonly failedSeeds: number[] = [];
  seeds = 0;
  readonly #runsByMark = new Map<Mark, number>();
  #events = 0;
  #writes = 0;

  add(result: Omit<Result, 'transcript'>): void {
    this.seeds++;
    this.#events += result.events;
    this.#writes += result.writes;
    if (result.failure !== undefined) this.failedSeeds.push(result.seed);
    for (const mark of result.marks)
      this.#runsByMark.set(mark, (this.#runsByMark.get(mark) ?? 0) + 1);
  }

  get marksMissed(): Mark[] {
    return marks.filter((mark) => !this.#runsByMark.has(mark));
  }

  describe(): string {
    return [
      ...marks.map((mark) => `${grouped(this.#runsByMark.get(mark) ?? 0).padStart(8)}  ${mark}`),
      `${counted(this.seeds, 'seed')}, ${counted(this.#writes, 'write')}, ${counted(this.#events, 'simulated event')}: ${this.failedSeeds.length} failed`,
    ].join('\n');
  }
}
