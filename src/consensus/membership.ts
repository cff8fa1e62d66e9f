import { limits } from '../base/limits.ts';
import type { Reason } from '../base/reason.ts';
import { describeWith, textReason } from '../base/reason.ts';
import { excerpt } from '../base/words.ts';
import { type FeedId, feedIdOf } from './ids.ts';
import type { MembershipReason } from './membership-reasons.ts';
import { membershipWording } from './membership-reasons.ts';
import { gatedSystem } from './quorum/gated.ts';
import type { QuorumSystem } from './quorum/quorum-system.ts';
import { weightedMajority } from './quorum/weighted.ts';
import { rezoned, zonedRule } from './quorum/zones.ts';
import { byMajority, type QuorumChoice } from './quorum-choice.ts';
import type { Admit, EditionChange, Genesis, MembershipChange, Role } from './records.ts';

/** A member's weight counts only while it is `present`. */
export type Presence = 'joining' | 'present' | 'away';

export interface Member {
  readonly feed: FeedId;
  readonly name: string;
  readonly role: Role;
  readonly weight: number;
  readonly presence: Presence;
}

/** Someone who was a member, or whose admission was rejected. */
export interface Departure {
  readonly feed: FeedId;
  readonly name: string;
  readonly reason: Reason;
}

/** A departure's reason, or one of the rules below. */
type Refusal = Reason | MembershipReason;

export interface MembershipState {
  readonly members: readonly Member[];
  readonly departures: readonly Departure[];
  /** Dynamic voting sets aside a voter that is silent for this many slots. 0 turns it off. */
  readonly awayAfterSlots: number;
  /** Under `zones`, its seats are the zones' owners. */
  readonly quorum: QuorumChoice;
  /** The edition that has been agreed. The state machine takes it up when the slot ends. */
  readonly edition: number;
}

/** Two voters need each other, so going below three would gain nothing. */
export const fewestDynamicVoters = 3;

function weightIfPresent({ weight, presence }: Member): number {
  return presence === 'present' ? weight : 0;
}

export function describeChange(change: MembershipChange, nameOf: (feed: FeedId) => string): string {
  switch (change.kind) {
    case 'admit':
      return `admit ${change.name}`;
    case 'ready':
      return 'take up its weight';
    case 'weight':
      return `give ${nameOf(change.member)} weight ${change.weight}`;
    case 'role':
      return `give ${nameOf(change.member)} the role ${change.role}`;
    case 'dynamic':
      return `turn dynamic voting ${change.awayAfterSlots > 0 ? 'on' : 'off'}`;
    case 'edition':
      return `upgrade to edition ${change.edition}`;
    case 'quorum':
      return `make the quorum rule ${excerpt(change.choice.spec)}`;
    default:
      return `${change.kind} ${nameOf(change.member)}`;
  }
}

function systemOf(choice: QuorumChoice, members: readonly Member[]): QuorumSystem {
  if (choice.shape === 'majority')
    return weightedMajority(members.map((member) => [member.feed, weightIfPresent(member)]));
  const feeds = choice.seats.map(({ feed }) => feed);
  if (choice.shape === 'zones') return gatedSystem(zonedRule(feeds, choice.ratioBits));
  const weights = choice.seats.map(({ weight }) => weight);
  return gatedSystem({ ...choice, members: feeds }, weights);
}

/** The committed members, in the order in which they were admitted. */
export class Membership {
  #members: Map<FeedId, Member>;
  readonly #departures: Map<FeedId, Departure>;
  #awayAfterSlots: number;
  #quorum: QuorumChoice;
  #edition: number;
  #quorums: QuorumSystem | undefined;

  constructor({
    members = [],
    departures = [],
    awayAfterSlots = 0,
    quorum = byMajority,
    edition = 1,
  }: Partial<MembershipState> = {}) {
    this.#members = new Map(members.map((member) => [member.feed, member]));
    this.#departures = new Map(departures.map((departure) => [departure.feed, departure]));
    this.#awayAfterSlots = awayAfterSlots;
    this.#quorum = quorum;
    this.#edition = edition;
  }

  static founded({ publicKey, name, weight, edition }: Genesis): Membership {
    return new Membership({
      edition,
      members: [{ feed: feedIdOf(publicKey), name, weight, role: 'admin', presence: 'present' }],
    });
  }

  get members(): Member[] {
    return [...this.#members.values()];
  }

  get departures(): Departure[] {
    return [...this.#departures.values()];
  }

  get awayAfterSlots(): number {
    return this.#awayAfterSlots;
  }

  get quorum(): QuorumChoice {
    return this.#quorum;
  }

  get edition(): number {
    return this.#edition;
  }

  get quorums(): QuorumSystem {
    this.#quorums ??= systemOf(this.#quorum, this.members);
    return this.#quorums;
  }

  /** In the order in which a spec gives them. */
  get voters(): Member[] {
    const { shape, seats } = this.#quorum;
    const feeds = shape === 'zones' ? seats.map(({ feed }) => feed) : this.quorums.voters;
    return feeds.flatMap((feed) => this.#members.get(feed as FeedId) ?? []);
  }

  get(feed: FeedId): Member | undefined {
    return this.#members.get(feed);
  }

  departureOf(feed: FeedId): Departure | undefined {
    return this.#departures.get(feed);
  }

  /** Runs one change at its place in the history. Says why it is rejected, if it is. */
  apply(change: MembershipChange, author: FeedId): Refusal | undefined {
    const departure = this.#departures.get(author);
    const problem =
      change.kind === 'admit' ? this.#admit(change, author) : this.#change(change, author);
    this.#quorums = undefined;
    if (problem === undefined) this.#rezone();
    // All that a removed member writes is rejected for that one reason, which it can be told in advance.
    return problem && (departure?.reason ?? problem);
  }

  /** Why this member may not change the membership, if it may not. */
  barToAdminister(feed: FeedId): Refusal | undefined {
    const member = this.#members.get(feed);
    if (member === undefined) return this.#whyNoMember(feed);
    return member.role === 'admin'
      ? undefined
      : { code: 'not-admin', name: member.name, role: member.role };
  }

  #admit({ publicKey, name, weight, role, inviter }: Admit, author: FeedId): Refusal | undefined {
    const feed = feedIdOf(publicKey);
    if (this.#members.has(feed)) return { code: 'already-member', name };
    if (this.#departures.has(feed)) return this.#whyNoMember(feed);
    // A restored replica admits itself, on its predecessor's word. It gains nothing that way: the
    // predecessor may still be voting, so its weight is 0, and its role is the one that it had.
    const predecessor = feed === author ? this.#members.get(inviter) : undefined;
    const bar = predecessor ? undefined : this.barToAdminister(feed === author ? inviter : author);
    const problem: Refusal | undefined =
      this.#members.size >= limits.maxMembers ? { code: 'space-full' } : bar;
    if (problem !== undefined) {
      this.#depart({ feed, name }, { code: 'not-admitted', name, cause: problem });
      return problem;
    }
    const standing = predecessor ? { weight: 0, role: predecessor.role } : { weight, role };
    this.#members.set(feed, { feed, name: this.#freeName(name), ...standing, presence: 'joining' });
    return undefined;
  }

  #change(change: Exclude<MembershipChange, Admit>, authorFeed: FeedId): Refusal | undefined {
    const author = this.#members.get(authorFeed);
    if (author === undefined) return this.#whyNoMember(authorFeed);
    if (change.kind === 'ready') return this.#replace(author, { ...author, presence: 'present' });
    const isLeaving = change.kind === 'remove' && change.member === authorFeed;
    const bar =
      isLeaving || change.kind === 'set aside' ? undefined : this.barToAdminister(authorFeed);
    if (bar !== undefined) return bar;
    if (change.kind === 'edition') return this.#upgrade(change);
    if (change.kind === 'quorum') return this.#choose(change.choice);
    const isFixed = this.#quorum.shape === 'gates';
    const rule = excerpt(this.#quorum.spec);
    if (change.kind === 'dynamic') {
      if (isFixed && change.awayAfterSlots > 0) return { code: 'voters-fixed', rule };
      this.#awayAfterSlots = change.awayAfterSlots;
      return undefined;
    }

    const member = this.#members.get(change.member);
    if (member === undefined) return this.#whyNoMember(change.member);
    const { name } = member;
    switch (change.kind) {
      case 'weight':
        if (isFixed) return { code: 'weights-fixed', rule };
        return this.#replace(member, { ...member, weight: change.weight });
      case 'role':
        if ((member.role === 'witness') !== (change.role === 'witness'))
          return { code: 'witness-for-life', name };
        return this.#replace(member, { ...member, role: change.role });
      case 'set aside':
        if (this.#awayAfterSlots === 0 || isFixed) return { code: 'dynamic-voting-off' };
        if (weightIfPresent(member) === 0) return { code: 'no-weight', name };
        if (this.quorums.voters.length <= fewestDynamicVoters) return { code: 'too-few-voters' };
        return this.#replace(member, { ...member, presence: 'away' });
      case 'remove': {
        if (isFixed && this.quorums.voters.includes(member.feed))
          return { code: 'voter-needed', rule, name };
        const problem = this.#replace(member, undefined);
        if (problem === undefined)
          this.#depart(
            member,
            isLeaving ? { code: 'left', name } : { code: 'removed', name, by: author.name },
          );
        return problem;
      }
    }
  }

  #upgrade({ edition, supporters, leftBehind }: EditionChange): Refusal | undefined {
    // Two admins may have had the same idea.
    if (edition <= this.#edition) return undefined;
    const named = new Set([...supporters, ...leftBehind]);
    const names = this.members.flatMap(({ feed, name }) => (named.has(feed) ? [] : name));
    if (names.length > 0) return { code: 'edition-unsupported', edition, names };
    const staying = new Set<string>(supporters);
    if (!this.quorums.isQuorum(this.quorums.voters.filter((voter) => staying.has(voter))))
      return { code: 'edition-without-quorum', edition };
    this.#edition = edition;
    return undefined;
  }

  #choose(choice: QuorumChoice): Refusal | undefined {
    for (const { feed, weight } of choice.seats) {
      const member = this.#members.get(feed);
      if (member === undefined) return this.#whyNoMember(feed);
      // One that never arrives could block the very change that would leave it out.
      if (member.presence === 'joining' && weight > 0)
        return { code: 'still-joining', name: member.name };
    }
    const weights = new Map(choice.seats.map(({ feed, weight }) => [feed, weight]));
    const keepsWeights = choice.shape === 'gates' || weights.size === 0;
    const next = this.members.map((member) =>
      keepsWeights ? member : { ...member, weight: weights.get(member.feed) ?? 0 },
    );
    const problem = this.#adopt(next, choice);
    if (problem === undefined) this.#quorum = choice.shape === 'majority' ? byMajority : choice;
    return problem;
  }

  #rezone(): void {
    const quorum = this.#quorum;
    if (quorum.shape !== 'zones') return;
    const owners = rezoned(
      quorum.seats.map(({ feed }) => feed),
      this.members.flatMap((member) => (weightIfPresent(member) > 0 ? member.feed : [])),
    );
    this.#quorum = { ...quorum, seats: owners.map((feed) => ({ feed, weight: 1 })) };
  }

  #depart({ feed, name }: Pick<Member, 'feed' | 'name'>, why: MembershipReason): void {
    const reason = this.#edition === 1 ? textReason(describeWith(membershipWording, why)) : why;
    this.#departures.set(feed, { feed, name, reason });
  }

  #replace({ feed }: Member, replacement: Member | undefined): Refusal | undefined {
    const next = this.members.flatMap((member) =>
      member.feed === feed ? (replacement ?? []) : member,
    );
    return this.#adopt(next, this.#quorum);
  }

  /** Refuses what would leave the space unable to commit, or to be changed again. */
  #adopt(next: readonly Member[], { shape }: QuorumChoice): Refusal | undefined {
    if (shape !== 'gates' && !next.some((member) => weightIfPresent(member) > 0))
      return { code: 'no-voter-left' };
    if (!next.some(({ role, presence }) => role === 'admin' && presence !== 'joining')) {
      return { code: 'no-admin-left' };
    }
    this.#members = new Map(next.map((member) => [member.feed, member]));
    return undefined;
  }

  #whyNoMember(feed: FeedId): Refusal {
    return this.#departures.get(feed)?.reason ?? { code: 'not-member', member: feed };
  }

  /** Two inviters that are apart can admit one name. Turning one away would strand its writes. */
  #freeName(wanted: string): string {
    const taken = new Set(this.members.map((member) => member.name));
    let name = wanted;
    for (let twin = 2; taken.has(name); twin++) name = `${wanted}~${twin}`;
    return name;
  }
}
