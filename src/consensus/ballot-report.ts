// How a replica can tell, without an election, that nothing is final beyond what it has.
// docs/protocol.md has the argument.
import type { CutId, FeedId } from './ids.ts';
import type { Situation } from './policy.ts';
import type { BallotPlace } from './records.ts';

/** A vote or a confirm. A pass decides nothing. */
export interface CastBallot extends BallotPlace {
  readonly kind: 'vote' | 'confirm';
  readonly cutId: CutId;
}

/** What a member says of the seats that it holds. As their holder, it knows every ballot cast from them. */
export interface BallotReport {
  readonly member: FeedId;
  readonly decidedSlot: number;
  readonly seats: readonly FeedId[];
  readonly cast: readonly CastBallot[];
}

export function reportBallots(
  member: FeedId,
  seats: readonly FeedId[],
  situation: Situation,
): BallotReport {
  const cast: CastBallot[] = [];
  for (const { slot, parent, rounds } of situation.ballots.elections) {
    for (const [round, { votes, verdicts }] of rounds) {
      for (const seat of seats) {
        const [vote, verdict] = [votes.get(seat), verdicts.get(seat) ?? 'pass'];
        if (vote) cast.push({ slot, parent, round, seat, kind: 'vote', cutId: vote });
        if (verdict !== 'pass')
          cast.push({ slot, parent, round, seat, kind: 'confirm', cutId: verdict });
      }
    }
  }
  return { member, decidedSlot: situation.decidedSlot, seats, cast };
}

/**
 * Whether the first open slot here cannot have been decided anywhere before these were given. They
 * must be from members that have not been removed. Of two for one seat, the first counts.
 */
export function showsNothingNewer(given: readonly BallotReport[], situation: Situation): boolean {
  const { rule, quorums, decidedSlot, decidedCut } = situation;
  const heard = new Set<string>();
  const cast: CastBallot[] = [];
  // One that is further on has forgotten its ballots in that slot.
  for (const report of given.filter((one) => one.decidedSlot <= decidedSlot)) {
    // Mutant fresh-read-ignores-ballots: skip
    for (const ballot of report.cast)
      if (ballot.parent === decidedCut && !heard.has(ballot.seat)) cast.push(ballot);
    for (const seat of report.seats) heard.add(seat);
  }
  // A win needs voters that beat all the rest, and two such sets meet.
  if (rule === 'plurality') {
    const rest = quorums.voters.filter((seat) => !heard.has(seat));
    return cast.length === 0 && quorums.beats([...heard], rest);
  }
  // The voters that decided it would include one of these, so only the rounds that they were in matter.
  // Mutant fresh-read-without-quorum: test false
  if (!quorums.isReadQuorum([...heard])) return false;

  return [...new Set(cast.map(({ round }) => round))].every((round) => {
    const ofKind = (kind: CastBallot['kind']): CastBallot[] =>
      cast.filter((ballot) => ballot.round === round && ballot.kind === kind);
    const mayHaveCast = (known: readonly CastBallot[]): string[] =>
      quorums.voters.filter((seat) => !heard.has(seat) || known.some((one) => one.seat === seat));
    const votes = ofKind('vote');
    const mayBeUnanimous =
      mayHaveCast(votes).length === quorums.voters.length &&
      new Set(votes.map(({ cutId }) => cutId)).size === 1;
    return !mayBeUnanimous && !quorums.isQuorum(mayHaveCast(ofKind('confirm')));
  });
}
