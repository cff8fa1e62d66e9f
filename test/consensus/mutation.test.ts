// Five ways to get the rules nearly right. Each lets two replicas decide differently.
import { expect, test } from 'vitest';
import { importFrom, withMutant } from '../support/mutant.ts';

type Checker = typeof import('../../src/sim/exhaustive/check-slot.ts');
type Weighted = typeof import('../../src/consensus/quorum/weighted.ts');

function shortestDisagreement(mutants: string[], voters: string) {
  return withMutant(mutants, async (dist) => {
    const { checkSlot } = await importFrom<Checker>(dist, 'sim/exhaustive/check-slot.js');
    const { weightedMajority } = await importFrom<Weighted>(dist, 'consensus/quorum/weighted.js');
    const quorums = weightedMajority([...voters].map((voter) => [voter, 1]));
    const { violations } = checkSlot({ rule: 'resilient', quorums, cuts: 2, rounds: 2 });
    return violations.find(({ invariant }) => invariant === 'no two views decide differently')
      ?.story;
  });
}

test('the unchanged build has no disagreement', { tags: 'slow' }, async () => {
  expect(await shortestDisagreement([], 'abc')).toBeUndefined();
});

test('no imagined rival', async () => {
  expect(await shortestDisagreement(['no-imagined-rival'], 'abc')).toMatchInlineSnapshot(`
    "round 0: a votes x
    round 0: b votes y
    round 0: a confirms x
    round 0: b confirms x
    round 0: c confirms y
    round 1: a votes y
    round 1: b votes y
    round 1: c votes y
    x is decided in round 0 for one who knows: a confirms x, b confirms x
    y is decided in round 1 for one who knows: a votes y, b votes y, c votes y"
  `);
});

test('ties win', { tags: 'slow' }, async () => {
  expect(await shortestDisagreement(['tie-wins'], 'abcd')).toMatchInlineSnapshot(`
    "round 0: a votes x
    round 0: b votes x
    round 0: c votes y
    round 0: d votes y
    round 0: a confirms x
    round 0: b confirms x
    round 0: c confirms x
    round 0: d confirms y
    round 1: a votes y
    round 1: b votes y
    round 1: c votes y
    round 1: d votes y
    x is decided in round 0 for one who knows: a confirms x, b confirms x, c confirms x
    y is decided in round 1 for one who knows: a votes y, b votes y, c votes y, d votes y"
  `);
});

test('one pass frees the next round', { tags: 'slow' }, async () => {
  expect(await shortestDisagreement(['one-pass-frees-round'], 'abc')).toMatchInlineSnapshot(`
    "round 0: a votes x
    round 0: b votes x
    round 0: c votes y
    round 0: a confirms x
    round 0: b confirms x
    round 0: c passes
    round 1: a votes y
    round 1: b votes y
    round 1: c votes y
    x is decided in round 0 for one who knows: a confirms x, b confirms x
    y is decided in round 1 for one who knows: a votes y, b votes y, c votes y"
  `);
});

test('passing without a split', { tags: 'slow' }, async () => {
  expect(await shortestDisagreement(['pass-without-split'], 'abc')).toMatchInlineSnapshot(`
    "round 0: a votes x
    round 0: b votes x
    round 0: c votes x
    round 0: a passes
    round 0: b passes
    round 1: a votes y
    round 1: b votes y
    round 1: c votes y
    x is decided in round 0 for one who knows: a votes x, b votes x, c votes x
    y is decided in round 1 for one who knows: a votes y, b votes y, c votes y"
  `);
});

test('deciding on a win', { tags: 'slow' }, async () => {
  expect(await shortestDisagreement(['win-decides'], 'abc')).toMatchInlineSnapshot(`
    "round 0: a votes x
    round 0: b votes x
    round 0: c votes y
    round 0: a passes
    round 0: b passes
    round 1: a votes y
    round 1: b votes y
    x is decided in round 0 for one who knows: a votes x, b votes x
    y is decided in round 1 for one who knows: a votes y, b votes y"
  `);
});

test('a mutation whose pattern is gone fails, instead of testing the unchanged code', async () => {
  await expect(withMutant('no-such-mutant', () => {})).rejects.toThrow('No comment in src/ marks');
});
