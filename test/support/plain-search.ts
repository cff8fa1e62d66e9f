// The exhaustive check without its short cuts: whole sets of ballots, cast in any order.
import { Election } from '../../src/consensus/election.ts';
import type { CutId, FeedId } from '../../src/consensus/ids.ts';
import type { Ballot } from '../../src/consensus/records.ts';
import { decisionOf, isAllowed } from '../../src/consensus/rules.ts';
import type { SlotConfiguration } from '../../src/sim/exhaustive/check-slot.ts';

const parent = 'parent' as CutId;

/** Each voter acts on any subset of the ballots that includes all its own. */
export function plainSearch({ rule, quorums, cuts, rounds }: SlotConfiguration) {
  const ids = Array.from({ length: cuts }, (_, index) => `cut ${index}` as CutId);
  const ballots = Array.from({ length: rounds }, (_, round) =>
    quorums.voters.flatMap((seat): Ballot[] => {
      const place = { slot: 1, parent, round, seat: seat as FeedId };
      return [
        ...ids.map((id) => ({ ...place, kind: 'vote' as const, cut: { id, parent, heads: [] } })),
        ...ids.map((cutId) => ({ ...place, kind: 'confirm' as const, cutId })),
        { ...place, kind: 'pass' },
      ];
    }),
  )
    .flat()
    .map((ballot, index) => ({ ballot, bit: 1n << BigInt(index) }));
  const bitsOf = (some: typeof ballots) => some.reduce((bits, { bit }) => bits | bit, 0n);
  const ofOthers = new Map(
    quorums.voters.map((seat) => [seat, bitsOf(ballots.filter((b) => b.ballot.seat !== seat))]),
  );

  const known = new Map<bigint, { allowed: bigint; decided: number }>();
  const inAnyView = (set: bigint) => {
    let found = known.get(set);
    if (found) return found;
    const held = ballots.filter(({ bit }) => set & bit);
    const election = new Election(1, parent);
    for (const { ballot } of held) election.record(ballot);
    const decision = decisionOf(election, rule, quorums);
    found = {
      allowed: bitsOf(ballots.filter(({ ballot }) => isAllowed(ballot, election, rule, quorums))),
      decided: decision ? 1 << ids.indexOf(decision.id) : 0,
    };
    for (const { ballot, bit } of held) {
      const partial = inAnyView(set ^ bit);
      found.allowed |= partial.allowed & (ofOthers.get(ballot.seat) as bigint);
      found.decided |= partial.decided;
    }
    known.set(set, found);
    return found;
  };

  const reached = new Set([0n]);
  let decidedStates = 0n;
  let disagreements = 0;
  for (const set of reached) {
    const { allowed, decided } = inAnyView(set);
    if (decided !== 0) decidedStates++;
    if (decided & (decided - 1)) disagreements++;
    for (const { bit } of ballots) if (allowed & bit) reached.add(set | bit);
  }
  return { states: BigInt(reached.size), decidedStates, disagreements };
}
