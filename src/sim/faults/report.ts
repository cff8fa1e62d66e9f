import { counted, grouped } from '../../base/words.ts';
import { marks } from './marks.ts';
import type { Result } from './run.ts';

/** What a failing test or run prints, so that anyone can see it happen again. */
export function describeFailure(
  { seed, failure }: Pick<Result, 'seed' | 'failure'>,
  flags = '',
): string {
  return `Seed ${seed} failed. Replay it with: npm run simulate -- ${flags}--seed ${seed}\n${failure}`;
}

/** Adds up many runs. */
export class Totals {
  readonly failedSeeds: number[] = [];
  seeds = 0;
  readonly #runsByMark = new Map<string, number>();
  readonly #marks: readonly string[];
  #events = 0;
  #writes = 0;

  constructor(wanted: readonly string[] = marks) {
    this.#marks = wanted;
  }

  add(result: Omit<Result, 'transcript' | 'marks'> & { marks: readonly string[] }): void {
    this.seeds++;
    this.#events += result.events;
    this.#writes += result.writes;
    if (result.failure !== undefined) this.failedSeeds.push(result.seed);
    for (const mark of result.marks)
      this.#runsByMark.set(mark, (this.#runsByMark.get(mark) ?? 0) + 1);
  }

  get marksMissed(): string[] {
    return this.#marks.filter((mark) => !this.#runsByMark.has(mark));
  }

  describe(): string {
    return [
      ...this.#marks.map(
        (mark) => `${grouped(this.#runsByMark.get(mark) ?? 0).padStart(8)}  ${mark}`,
      ),
      `${counted(this.seeds, 'seed')}, ${counted(this.#writes, 'write')}, ${counted(this.#events, 'simulated event')}: ${this.failedSeeds.length} failed`,
    ].join('\n');
  }
}
