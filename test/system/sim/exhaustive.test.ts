import { expect, test } from 'vitest';
import { checkSlot } from '../../../src/sim/exhaustive/check-slot.ts';
import { type Case, expectSafeAndLive } from '../../support/exhaustive.ts';
import { plainSearch } from '../../support/plain-search.ts';
import { weighted } from '../../support/quorum-systems.ts';

test.each<Case>([
  ['1 1 1', 4, 5, 214_690_580_645_009n],
  ['1 1 1 1', 3, 3, 26_968_626_556n],
  ['1 1 1 1', 4, 3, 530_520_694_333n],
  ['2 1 1 1', 3, 3, 145_844_468_566n],
  ['1 1 1 3', 3, 3, 118_331_457_496n],
  ['1 2 2 3', 3, 3, 78_598_776_976n],
  ['ab ac bcd', 3, 3, 41_483_492_401n],
  ['1 1 1 1 1', 3, 3, 111_493_270_073_374n],
  // No weights give these quorums: abc and cde would weigh what acd and bce do.
  ['abc cde ae', 2, 3, 252_337_455_921n],
])('resilient is safe and live: quorums %s, %i cuts, %i rounds: %s states', expectSafeAndLive);

test('the check covers what a plain search reaches, for three voters over two rounds', () => {
  const quorums = weighted(1, 1, 1);
  const configuration = { rule: 'resilient', quorums, cuts: 2, rounds: 2 } as const;
  const { states, decidedStates } = checkSlot(configuration);
  expect(plainSearch(configuration)).toEqual({ states, decidedStates, disagreements: 0 });
});
