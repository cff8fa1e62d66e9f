// Which blocks must be kept in a space that has a witness.
//
// A witness can pass on blocks but has no snapshot to give, and a member takes a block only after all
// that it follows. So a block is *at risk* while the full members that lack it make a quorum with the
// witnesses: if the others were lost, that quorum could not catch up without it. Therefore:
//
// - A witness keeps every block that is at risk.
// - A full member keeps it, and puts it in its snapshots, until every witness has it. Otherwise a
//   witness could skip it by installing a snapshot.
import type { FeedId, Position } from '../consensus/ids.ts';
import type { QuorumSystem } from '../consensus/quorum/quorum-system.ts';
import { expectedMembership } from './administration.ts';
import type { Holdings } from './holdings.ts';
import type { ReplicaState } from './port.ts';

export class WitnessRetention {
  /** The other members whose holdings decide whether a block is at risk. */
  readonly peers: readonly FeedId[];
  readonly #holdings: Pick<Holdings, 'seqOf'>;
  /** These three leave this replica out, unless it is a witness. */
  readonly #witnesses: readonly FeedId[];
  readonly #fullMembers: readonly FeedId[];
  /** The full members that vote; or all of them, if the witnesses are a quorum by themselves. */
  readonly #fullVoters: readonly FeedId[];
  /** The quorums in force, and those that pending changes will bring. */
  readonly #systems: readonly QuorumSystem[];
  /** Who votes from each seat. */
  readonly #holders: ReadonlyMap<string, FeedId>;

  /** Undefined if the space has no witness. */
  static of(state: ReplicaState, holdings: Pick<Holdings, 'seqOf'>): WitnessRetention | undefined {
    const members = state.roster.admissions.flatMap(({ feed }) =>
      state.membership.departureOf(feed) ? [] : feed,
    );
    const witnesses = members.filter((feed) =>
      feed === state.self ? state.isWitness : state.roleOf(feed) === 'witness',
    );
    if (witnesses.length === 0 && !state.isWitness) return undefined;
    const full = members.filter((feed) => feed !== state.self && !witnesses.includes(feed));
    return new WitnessRetention(state, holdings, witnesses, full);
  }

  private constructor(
    state: ReplicaState,
    holdings: Pick<Holdings, 'seqOf'>,
    witnesses: FeedId[],
    full: FeedId[],
  ) {
    this.#holdings = holdings;
    this.#witnesses = witnesses;
    this.#fullMembers = full;
    // A witness that is still joining starts from a snapshot, so it counts before its weight does.
    const expected = expectedMembership(state);
    for (const witness of witnesses) expected.apply({ kind: 'ready' }, witness);
    this.#systems = [state.quorums, expected.quorums];
    const seats = this.#systems.flatMap(({ voters }) => voters as FeedId[]);
    this.#holders = new Map(seats.map((seat) => [seat, state.holderOf(seat)]));
    const voters = new Set(this.#holders.values());
    this.#fullVoters = this.#isQuorum(witnesses) ? full : full.filter((feed) => voters.has(feed));
    this.peers = [...this.#fullVoters, ...(state.isWitness ? [] : witnesses)];
  }

  /** Whether a witness may drop a block, and all before it in its feed. Until its log `isFull`, it waits for every full member. */
  witnessMayDrop(block: Position, isFull: boolean): boolean {
    if (isFull) return !this.#isAtRisk(block);
    // Mutant witness-drops-early: value true
    return this.#lacking(this.#fullMembers, block).length === 0;
  }

  /** A full member keeps a block that is at risk until every witness has it. */
  fullMemberMayDrop(block: Position): boolean {
    return this.#lacking(this.#witnesses, block).length === 0 || !this.#isAtRisk(block);
  }

  /** The first block of a feed that a full member must keep, or Infinity. */
  firstToKeep(feed: FeedId): number {
    const firstLacked = new Set(this.peers.map((peer) => this.#holdings.seqOf(peer, feed) + 1));
    return Math.min(...[...firstLacked].filter((seq) => !this.fullMemberMayDrop({ feed, seq })));
  }

  /** The first block of a feed that a full member that votes may lack, or Infinity. */
  firstLackedByVoter(feed: FeedId): number {
    return 1 + Math.min(...this.#fullVoters.map((voter) => this.#holdings.seqOf(voter, feed)));
  }

  #isAtRisk(block: Position): boolean {
    const lacking = this.#lacking(this.#fullVoters, block);
    return lacking.length > 0 && this.#isQuorum([...lacking, ...this.#witnesses]);
  }

  #lacking(members: readonly FeedId[], { feed, seq }: Position): FeedId[] {
    return members.filter((member) => this.#holdings.seqOf(member, feed) < seq);
  }

  #isQuorum(members: readonly FeedId[]): boolean {
    const present = new Set<FeedId | undefined>(members);
    return this.#systems.some((system) =>
      system.isQuorum(system.voters.filter((seat) => present.has(this.#holders.get(seat)))),
    );
  }
}
