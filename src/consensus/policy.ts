// What a voter does, within rules.ts. Changing this file changes how soon writes become final,
// never whether replicas agree.
import { assert } from '../base/assert.ts';
import { type Cut, type Head, makeCut, unionOf } from './cut.ts';
import type { BallotBox, Election, Round } from './election.ts';
import type { CutId, FeedId } from './ids.ts';
import type { QuorumSystem } from './quorum/quorum-system.ts';
import type { Ballot, Choice, Rule } from './records.ts';
import { confirmedIn, decisionOf, isAllowed, silentIn, tally, winnerOf } from './rules.ts';

/** How many slots past the first open one a voter takes part in. */
export const slotsAhead = 8;
/** A voter with no ballot in this many decided slots, or since, is taken to be away. */
const slotsUntilAway = 3;

/** The open slots as one replica sees them. */
export interface Situation {
  readonly rule: Rule;
  readonly quorums: QuorumSystem;
  readonly ballots: BallotBox;
  readonly decidedSlot: number;
  readonly decidedCut: CutId;
  /** For each feed, the last block with writes held here, unless it is decided or in `expected`. */
  headsBeyond(expected: readonly Cut[]): Head[];
  changesMembership(cut: Cut): boolean;
  /** The member that casts a seat's ballots: its owner, unless it is lent. */
  holderOf(seat: FeedId): FeedId;
  /** The last slot in which the seat's owner or holder is known to have been active; 0 if there is none. */
  heardAt(seat: FeedId): number;
}

export interface Voter {
  readonly self: FeedId;
  /** The peers whose news this replica has taken and that are still connected. */
  readonly contacts: ReadonlySet<FeedId>;
  /** True while a parcel is about to leave, which is a contact with whoever will read it. */
  readonly isPosting: boolean;
  /**
   * True for a short while after `matter` is first raised, if one of the members that it waits for is
   * connected and has not let it wait in vain. The policy runs again when that while ends.
   */
  isPatient(matter: string, awaited: readonly FeedId[]): boolean;
  /** True if this contact has brought ballots, and is young: the next one may well bring more. */
  isHopeful(): boolean;
}

/** The voters' seats that these members hold. */
export function seatsOf(members: readonly FeedId[], situation: Situation): FeedId[] {
  return (situation.quorums.voters as FeedId[]).filter((seat) =>
    // Mutant votes-with-lent-seat: value $ || members.includes(seat)
    members.includes(situation.holderOf(seat)),
  );
}

export function isQuorumOf(members: readonly FeedId[], situation: Situation): boolean {
  return situation.quorums.isQuorum(seatsOf(members, situation));
}

/** Casts every ballot that is due, in the open slot and ahead of it. They are in the box on return. */
export function castBallots(situation: Situation, voter: Voter): Ballot[] {
  const { rule, quorums, ballots } = situation;
  const seats = seatsOf([voter.self], situation);
  // A lonely vote could only split the round; two that meet first will back one cut.
  const isLonely = voter.contacts.size === 0 && !voter.isPosting;
  if (seats.length === 0 || (isLonely && !quorums.isQuorum(seats))) return [];

  const cast: Ballot[] = [];
  followExpected(situation, (first, expected) => {
    let election = first;
    while (decisionOf(election, rule, quorums) === undefined) {
      const move = nextMove(election, expected, seats, situation, voter);
      if (move === undefined) break;
      const ballot = { ...move, slot: election.slot, parent: election.parent };
      assert(isAllowed(ballot, election, rule, quorums), 'the policy keeps to the safety rules');
      election = ballots.record(ballot);
      cast.push(ballot);
    }
    return election;
  });
  return cast;
}

/**
 * Visits the first open election, then each that hangs from the expected winner of the one before.
 * `visit` may cast ballots; it returns the election as it then stands. Returns the expected cuts.
 */
export function followExpected(
  situation: Situation,
  visit: (election: Election, expected: readonly Cut[]) => Election,
): Cut[] {
  const expected: Cut[] = [];
  while (expected.length <= slotsAhead) {
    const slot = situation.decidedSlot + 1 + expected.length;
    const parent = expected.at(-1)?.id ?? situation.decidedCut;
    const cut = expectedWinner(
      visit(situation.ballots.election(slot, parent), expected),
      situation,
    );
    if (cut === undefined) break;
    expected.push(cut);
    // Who votes after such a cut is not known until it has run.
    if (situation.changesMembership(cut)) break;
  }
  return expected;
}

type Move = Choice & { readonly round: number; readonly seat: FeedId };

function nextMove(
  election: Election,
  expected: readonly Cut[],
  seats: readonly FeedId[],
  situation: Situation,
  voter: Voter,
): Move | undefined {
  const { rule, quorums } = situation;
  const firstNotIn = (cast: ReadonlyMap<FeedId, unknown>): FeedId | undefined =>
    seats.find((seat) => !cast.has(seat));
  const round = rule === 'plurality' ? 0 : currentRound(election, quorums);
  const voting = firstNotIn(election.round(round).votes);
  const cut =
    voting &&
    (chooseCut(election, round, quorums) ?? propose(election, expected, situation, voter));
  if (voting && cut) return { kind: 'vote', seat: voting, round, cut };
  if (rule === 'plurality') return undefined;

  // An earlier round counts too: a late confirm may be the one that completes its quorum.
  for (const [number, known] of election.rounds) {
    const seat = firstNotIn(known.verdicts);
    const cutId = seat && winnerOf(known, quorums);
    if (seat && cutId) return { kind: 'confirm', seat, round: number, cutId };
  }
  const seat = firstNotIn(election.round(round).verdicts);
  // Mutant never-passes: test false
  return seat && shouldPass(election, round, situation, voter)
    ? { kind: 'pass', seat, round }
    : undefined;
}

/** A round is over once someone has passed, and the rules allow a vote in the next. */
export function currentRound(election: Election, quorums: QuorumSystem): number {
  const round = election.round(election.lastRound);
  const passers = tally(round.verdicts).get('pass') ?? [];
  const isOver =
    quorums.isQuorum(passers) || (passers.length > 0 && confirmedIn(round) !== undefined);
  return isOver ? election.lastRound + 1 : election.lastRound;
}

/** The cut to back in a round, unless nobody has proposed one yet. */
function chooseCut(election: Election, round: number, quorums: QuorumSystem): Cut | undefined {
  const backed = leaderOf(election.round(round), quorums) ?? confirmedIn(election.round(round - 1));
  if (backed !== undefined) return election.cuts.get(backed);
  return round === 0 ? undefined : unionOf(election.parent, election.cuts.values());
}

function propose(
  election: Election,
  expected: readonly Cut[],
  situation: Situation,
  voter: Voter,
): Cut | undefined {
  const isVoter = (feed: FeedId): boolean => seatsOf([feed], situation).length > 0;
  // Ahead of the open slot there is time to wait for a seconder, and lone proposals split rounds.
  if (expected.length > 0 && ![...voter.contacts].some(isVoter)) return undefined;
  const heads = situation.headsBeyond(expected);
  if (heads.length === 0) return undefined;
  // A connected writer is about to propose these itself, and a second proposal could split the vote.
  const writers = heads.map(({ feed }) => feed);
  if (
    !writers.includes(voter.self) &&
    voter.isPatient(`propose ${election.parent}`, writers.filter(isVoter))
  )
    return undefined;
  return makeCut(election.parent, heads);
}

/** A pass gives up this voter's confirm, so it is worth putting off while the round may yet be won. */
function shouldPass(
  election: Election,
  number: number,
  situation: Situation,
  voter: Voter,
): boolean {
  const { quorums } = situation;
  const round = election.round(number);
  if (!quorums.isQuorum([...round.votes.keys()])) return false;
  const silent = silentIn(round, quorums).map((seat) => situation.holderOf(seat));
  if (voter.isPatient(`pass ${election.parent} ${number}`, silent)) return false;
  // Those present can finish the next round here and now.
  if (isQuorumOf([voter.self, ...voter.contacts], situation)) return true;
  return !(canStillBeWon(round, situation) && voter.isHopeful());
}

/** Whether the leading cut would win with the votes of the silent voters that are not away. */
function canStillBeWon(round: Round, situation: Situation): boolean {
  const { quorums, decidedSlot } = situation;
  const leader = leaderOf(round, quorums) as CutId;
  const votes = new Map(round.votes);
  for (const silent of silentIn(round, quorums)) {
    if (situation.heardAt(silent) > Math.max(0, decidedSlot - slotsUntilAway))
      votes.set(silent, leader);
  }
  return winnerOf({ ...round, votes }, quorums) !== undefined;
}

function leaderOf(round: Round, quorums: QuorumSystem): CutId | undefined {
  let leader: [CutId, FeedId[]] | undefined;
  for (const candidate of tally(round.votes)) {
    if (leader === undefined || quorums.leads(candidate[1], leader[1])) leader = candidate;
  }
  return leader?.[0];
}

function expectedWinner(election: Election, { rule, quorums }: Situation): Cut | undefined {
  const decided = decisionOf(election, rule, quorums);
  if (decided !== undefined) return decided;
  const round = election.round(election.lastRound);
  // After a pass with nothing confirmed, a new cut is likely to win, so ballots ahead would be void.
  const likely = round.verdicts.size > 0 ? confirmedIn(round) : leaderOf(round, quorums);
  return likely === undefined ? undefined : election.cuts.get(likely);
}
