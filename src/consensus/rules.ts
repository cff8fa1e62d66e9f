// The safety rules of one slot. What a voter *should* do is policy.ts; it may only do what is
// allowed here. docs/protocol.md has the argument for why two replicas never decide differently.

import type { Cut } from './cut.ts';
import type { Election, Round, Verdict } from './election.ts';
import type { CutId, FeedId } from './ids.ts';
import type { QuorumSystem } from './quorum/quorum-system.ts';
import type { Ballot, Rule } from './records.ts';

/** The seats behind each choice. */
export function tally<T>(choices: ReadonlyMap<FeedId, T>): Map<T, FeedId[]> {
  const seatsByChoice = new Map<T, FeedId[]>();
  for (const [seat, choice] of choices) {
    const seats = seatsByChoice.get(choice);
    if (seats === undefined) seatsByChoice.set(choice, [seat]);
    else seats.push(seat);
  }
  return seatsByChoice;
}

/** The voters whose vote in this round is not known here. */
export function silentIn(round: Round, quorums: QuorumSystem): FeedId[] {
  return (quorums.voters as FeedId[]).filter((voter) => !round.votes.has(voter));
}

/** The candidate that no rival can overtake, however the silent voters turn out to have voted. */
export function winnerOf(round: Round, quorums: QuorumSystem): CutId | undefined {
  const backing = tally(round.votes);
  const silent = silentIn(round, quorums);
  for (const [candidate, backers] of backing) {
    // The silent may all have backed a cut that has not been heard of here.
    // Mutant no-imagined-rival: value []
    const rivals: FeedId[][] = [[]];
    for (const [other, seats] of backing) if (other !== candidate) rivals.push(seats);
    if (rivals.every((rival) => quorums.beats(backers, [...rival, ...silent]))) return candidate;
  }
  return undefined;
}

/** The cut that someone confirmed in this round. Only its winner can be, so there is at most one. */
export function confirmedIn(round: Round): CutId | undefined {
  for (const verdict of round.verdicts.values()) if (verdict !== 'pass') return verdict;
  return undefined;
}

function quorumGave(verdict: Verdict, round: Round, quorums: QuorumSystem): boolean {
  return quorums.isQuorum(tally(round.verdicts).get(verdict) ?? []);
}

/** Whether a seat that knows `election` may cast `ballot`. */
export function isAllowed(
  ballot: Ballot,
  election: Election,
  rule: Rule,
  quorums: QuorumSystem,
): boolean {
  if (!quorums.voters.includes(ballot.seat)) return false;
  if (rule === 'plurality' && (ballot.kind !== 'vote' || ballot.round > 0)) return false;
  const round = election.round(ballot.round);
  if ((ballot.kind === 'vote' ? round.votes : round.verdicts).has(ballot.seat)) return false;
  switch (ballot.kind) {
    case 'vote': {
      if (ballot.round === 0 || tally(round.votes).has(ballot.cut.id)) return true;
      const before = election.round(ballot.round - 1);
      // Mutant one-pass-frees-round: value $ || tally(before.verdicts).has('pass')
      return confirmedIn(before) === ballot.cut.id || quorumGave('pass', before, quorums);
    }
    case 'confirm':
      return winnerOf(round, quorums) === ballot.cutId;
    case 'pass':
      // Mutant pass-without-split: value quorums.isQuorum([...round.votes.keys()])
      return tally(round.votes).size > 1;
  }
}

/** The cut that this election has decided, if the ballots known here show one. */
export function decisionOf(election: Election, rule: Rule, quorums: QuorumSystem): Cut | undefined {
  for (const round of election.rounds.values()) {
    // Mutant win-decides: test true
    const decided = rule === 'plurality' ? winnerOf(round, quorums) : decidedIn(round, quorums);
    if (decided !== undefined) return election.cuts.get(decided);
  }
  return undefined;
}

function decidedIn(round: Round, quorums: QuorumSystem): CutId | undefined {
  const confirmed = confirmedIn(round);
  if (confirmed !== undefined && quorumGave(confirmed, round, quorums)) return confirmed;
  const [candidate, rival] = tally(round.votes).keys();
  return rival === undefined && silentIn(round, quorums).length === 0 ? candidate : undefined;
}
