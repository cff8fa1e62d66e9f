import type { Election } from './election.ts';
import type { FeedId } from './ids.ts';
import { currentRound, followExpected, type Situation } from './policy.ts';
import { decisionOf, tally, winnerOf } from './rules.ts';

/**
 * The voters whose part in electing the pending writes is known here to be done. Everyone else's
 * word is still wanted, and syncing with enough of them makes progress.
 */
export function votersHeardFrom(situation: Situation): FeedId[] {
  const { rule, quorums } = situation;
  const open: Election[] = [];
  const expected = followExpected(situation, (election) => {
    if (election.rounds.size > 0 && decisionOf(election, rule, quorums) === undefined)
      open.push(election);
    return election;
  });
  // Some writes are in no election yet.
  if (situation.headsBeyond(expected).length > 0) return [];
  return (quorums.voters as FeedId[]).filter((voter) =>
    open.every((election) => {
      if (rule === 'plurality') return election.round(0).votes.has(voter);
      const round = election.round(currentRound(election, quorums));
      // Until there is a win or a split to judge, a vote is all that can be asked for.
      const isJudging =
        round.verdicts.size > 0 ||
        tally(round.votes).size > 1 ||
        winnerOf(round, quorums) !== undefined;
      return (isJudging ? round.verdicts : round.votes).has(voter);
    }),
  );
}
