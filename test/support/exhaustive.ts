import { expect } from 'vitest';
import { checkSlot } from '../../src/sim/exhaustive/check-slot.ts';
import { quorumSystem } from './quorum-systems.ts';

/** Quorums, cuts, rounds, and how many states that makes: a change to the rules shows in the count. */
export type Case = [quorums: string, cuts: number, rounds: number, states: bigint];

export function expectSafeAndLive(...[quorums, cuts, rounds, states]: Case) {
  const report = checkSlot({ rule: 'resilient', quorums: quorumSystem(quorums), cuts, rounds });
  const stories = report.violations.map(({ invariant, story }) => `Not so: ${invariant}\n${story}`);
  expect(stories.join('\n\n')).toBe('');
  expect(report.decidingRounds).toEqual([...Array(rounds).keys()]);
  expect(report.states).toBe(states);
}
