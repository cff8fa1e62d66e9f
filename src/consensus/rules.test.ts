import fc from 'fast-check';
import { expect, test } from 'vitest';
import { makeCut } from './cut.ts';
import { Election } from './election.ts';
import type { CutId, FeedId } from './ids.ts';
import { weightedMajority } from './quorum/weighted.ts';
import type { Ballot } from './records.ts';
import { decisionOf, isAllowed, winnerOf } from './rules.ts';

const parent = '00'.repeat(32) as CutId;
const cutOf = (name: string) =>
  makeCut(parent, [{ feed: '00'.repeat(8) as FeedId, seq: name.charCodeAt(0), hash: parent }]);
const quorumsOf = (weights: number[]) =>
  weightedMajority(weights.map((weight, seat) => [`${seat}`, weight]));

/** `x` votes for the cut x, `X` confirms it, `-` passes. */
function ballot(mark: string, seat: number, round: number): Ballot {
  const place = { slot: 1, parent, round, seat: `${seat}` as FeedId };
  if (mark === '-') return { kind: 'pass', ...place };
  const cut = cutOf(mark.toLowerCase());
  return mark === mark.toLowerCase()
    ? { kind: 'vote', cut, ...place }
    : { kind: 'confirm', cutId: cut.id, ...place };
}

/** One string a round, such as 'xy. -..': a mark for each seat's vote, then for each seat's verdict. */
function electionOf(...rounds: string[]) {
  const election = new Election(1, parent);
  for (const [round, text] of rounds.entries()) {
    for (const marks of text.split(' ')) {
      for (const [seat, mark] of [...marks].entries())
        if (mark !== '.') election.record(ballot(mark, seat, round));
    }
  }
  return election;
}

test('a cut wins exactly when it comes first however the silent turn out to have voted', () => {
  const voter = fc.tuple(fc.integer({ min: 1, max: 3 }), fc.constantFrom('x', 'y', 'z', '.'));
  const property = fc.property(fc.array(voter, { minLength: 1, maxLength: 5 }), (voters) => {
    const completions = voters.reduce<string[]>(
      (heads, [, mark]) =>
        heads.flatMap((head) => [...(mark === '.' ? 'xyzw' : mark)].map((choice) => head + choice)),
      [''],
    );
    const firsts = new Set(
      completions.map((votes) => {
        const weight = (cut: string) =>
          voters.reduce((sum, [own], seat) => sum + (votes[seat] === cut ? own : 0), 0);
        // The sort is stable, so a tie goes to the cut of the earliest voter.
        return [...votes].sort((a, b) => weight(b) - weight(a))[0] as string;
      }),
    );
    const round = electionOf(voters.map(([, mark]) => mark).join('')).round(0);
    const expected = firsts.size === 1 ? cutOf([...firsts][0] as string).id : undefined;
    expect(winnerOf(round, quorumsOf(voters.map(([weight]) => weight)))).toBe(expected);
  });
  fc.assert(property, { seed: 3, numRuns: 1_000 });
});

test.each([
  ['a vote in round 0', [''], 'x', 0, true],
  ['a second vote', ['..x'], 'y', 0, false],
  ['a confirm without a win', ['x..'], 'X', 0, false],
  ['a confirm of the winner', ['xx.'], 'X', 0, true],
  ['a second verdict', ['xxy ..-'], 'X', 0, false],
  ['a pass without a split', ['xx.'], '-', 0, false],
  ['a pass after a split', ['xy.'], '-', 0, true],
  ['a new cut after one pass', ['xy. -..'], 'z', 1, false],
  ['a new cut after a quorum of passes', ['xy. --.'], 'z', 1, true],
  ['the cut confirmed in the round before', ['xxy X-.'], 'x', 1, true],
  ['a rival of that cut', ['xxy X-.'], 'y', 1, false],
  ['a cut that another backs in this round', ['', 'z..'], 'z', 1, true],
])('the third voter and %s', (_, rounds, mark, round, allowed) => {
  expect(
    isAllowed(ballot(mark, 2, round), electionOf(...rounds), 'resilient', quorumsOf([1, 1, 1])),
  ).toBe(allowed);
});

test.each([
  ['resilient', ['xx.'], undefined],
  ['resilient', ['xxx'], 'x'],
  ['resilient', ['xx. XX.'], 'x'],
  ['resilient', ['xxy X-.', 'xx. .X.'], undefined],
  ['plurality', ['xx.'], 'x'],
  ['plurality', ['xy.'], undefined],
  ['plurality', ['yxz'], 'y'],
] as const)('%s, after %j, decides %s', (rule, rounds, cut) => {
  expect(decisionOf(electionOf(...rounds), rule, quorumsOf([1, 1, 1]))?.id).toBe(
    cut && cutOf(cut).id,
  );
});
