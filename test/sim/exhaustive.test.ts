import { describe, expect, test } from 'vitest';
import { checkSlot } from '../../src/sim/exhaustive/check-slot.ts';
import { NarrowElection } from '../../src/sim/exhaustive/elections.ts';
import { type Case, expectSafeAndLive } from '../support/exhaustive.ts';
import { plainSearch } from '../support/plain-search.ts';
import { coterie, quorumSystem, weighted } from '../support/quorum-systems.ts';

describe('resilient agrees in every state, and any quorum can still decide', () => {
  const title = 'quorums %s, %i cuts, %i rounds: %s states';

  test.each<Case>([['1 1 1', 3, 3, 56_289_598n]])(title, expectSafeAndLive);

  test.each<Case>([
    ['2 1 1', 3, 3, 49_858_096n],
    ['1 1 2', 3, 3, 30_810_208n],
    ['1 1 1 1', 2, 3, 463_944_211n],
    ['1 1 1 1', 3, 2, 17_828_116n],
    ['1 2 2 3', 2, 3, 1_193_486_311n],
    ['ab ac bcd', 2, 3, 812_262_541n],
  ])(title, { tags: 'slow' }, expectSafeAndLive);
});

describe('plurality', () => {
  test.each(['1 1 1', '2 1 1', '1 1 2', '1 1 1 1', '2 1 1 1', '1 2 2 3', 'ab ac bcd'])(
    'agrees in every state, with quorums %s',
    (text) => {
      const quorums = quorumSystem(text);
      const report = checkSlot({ rule: 'plurality', quorums, cuts: 4, rounds: 2 });
      const unsafe = report.violations.filter(({ invariant }) => !invariant.includes('can decide'));
      expect(unsafe).toEqual([]);
      // Each voter is silent or backs one of the four.
      expect(report.states).toBe(5n ** BigInt(quorums.voters.length));
      expect(report.decidingRounds).toEqual([0]);
    },
  );

  test('blocks after a split vote while a voter is away', () => {
    const report = checkSlot({ rule: 'plurality', quorums: weighted(1, 1, 1), cuts: 2, rounds: 1 });
    expect(report.violations.map(({ story }) => story.split('\n'))).toEqual([
      ['round 0: a votes x', 'round 0: b votes y', 'a and b cannot decide alone'],
    ]);
  });
});

describe('the check itself', () => {
  test('finds the shortest disagreement between quorums that do not meet', () => {
    const quorums = coterie('ab', 'cd');
    const { violations } = checkSlot({ rule: 'plurality', quorums, cuts: 2, rounds: 1 });
    const found = violations.find(({ invariant }) => invariant.includes('decide differently'));
    expect(found?.story.split('\n')).toEqual([
      'round 0: a votes x',
      'round 0: b votes x',
      'round 0: c votes y',
      'round 0: d votes y',
      'x is decided in round 0 for one who knows: a votes x, b votes x',
      'y is decided in round 0 for one who knows: c votes y, d votes y',
    ]);
  });

  test.each([
    ['1 1', 2, 2],
    ['1 1 1', 3, 1],
  ])('covers what a plain search reaches: quorums %s, %i cuts, %i rounds', (text, cuts, rounds) => {
    const configuration = { rule: 'resilient', quorums: quorumSystem(text), cuts, rounds } as const;
    const { states, decidedStates } = checkSlot(configuration);
    expect(plainSearch(configuration)).toEqual({ states, decidedStates, disagreements: 0 });
  });

  test('fails if the rules read a layer that it has forgotten', () => {
    const atVotesOfRoundOne = new NarrowElection(2, []);
    expect(atVotesOfRoundOne.round(0).verdicts.size).toBe(0);
    expect(() => atVotesOfRoundOne.round(0).votes).toThrow('the one before');
    expect(() => atVotesOfRoundOne.round(1).verdicts).toThrow('the one before');
    expect(() => atVotesOfRoundOne.rounds).toThrow('the one before');
  });
});
