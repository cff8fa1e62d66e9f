import { limits } from '../base/limits.ts';
import type { QuorumSystem } from '../quorum/quorum-system.ts';
import { weightedMajority } from '../quorum/weighted.ts';
import { type FeedId, feedIdOf } from './ids.ts';
import { committed, type Outcome, rejected } from './outcome.ts';
import type { Admit, Genesis, MembershipChange, Role } from './records.ts';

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
  readonly reason: string;
}

export interface MembershipState {
  readonly members: readonly Member[];
  readonly departures: readonly Departure[];
  /** Dynamic voting sets aside a voter that is silent for this many slots. 0 turns it off. */
  readonly awayAfterSlots: number;
}

/** Two voters need each other, so going below three would gain nothing. */
export const fewestDynamicVoters = 3;

export function weightInForce({ weight, presence }: Member): number {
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
    default:
      return `${change.kind} ${nameOf(change.member)}`;
  }
}

/** The committed members, in the order in which they were admitted. */
export class Membership {
  #members: Map<FeedId, Member>;
  readonly #departures: Map<FeedId, Departure>;
  #awayAfterSlots: number;
  #quorums: QuorumSystem | undefined;

  constructor({
    members = [],
    departures = [],
    awayAfterSlots = 0,
  }: Partial<MembershipState> = {}) {
    this.#members = new Map(members.map((member) => [member.feed, member]));
    this.#departures = new Map(departures.map((departure) => [departure.feed, departure]));
    this.#awayAfterSlots = awayAfterSlots;
  }

  static founded({ publicKey, name, weight }: Genesis): Membership {
    return new Membership({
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

  get quorums(): QuorumSystem {
    this.#quorums ??= weightedMajority(
      this.members.map((member) => [member.feed, weightInForce(member)]),
    );
    return this.#quorums;
  }

  get(feed: FeedId): Member | undefined {
    return this.#members.get(feed);
  }

  departureOf(feed: FeedId): Departure | undefined {
    return this.#departures.get(feed);
  }

  /** Runs one change, written by `author`, at its place in the history. */
  apply(change: MembershipChange, author: FeedId): Outcome {
    const departure = this.#departures.get(author);
    const problem =
      change.kind === 'admit' ? this.#admit(change, author) : this.#change(change, author);
    this.#quorums = undefined;
    // All that a removed member writes is rejected for that one reason, which it can be told in advance.
    return problem === undefined ? committed : rejected(departure?.reason ?? problem);
  }

  /** Why this member may not change the membership, if it may not. */
  barToAdminister(feed: FeedId): string | undefined {
    const member = this.#members.get(feed);
    if (member === undefined) return this.#whyNoMember(feed);
    return member.role === 'admin'
      ? undefined
      : `${member.name} is a ${member.role}, and only an admin may change the members`;
  }

  #admit({ publicKey, name, weight, role, inviter }: Admit, author: FeedId): string | undefined {
    const feed = feedIdOf(publicKey);
    if (this.#members.has(feed)) return `${name} is already a member`;
    if (this.#departures.has(feed)) return this.#whyNoMember(feed);
    // A restored replica admits itself, on its predecessor's word. It gains nothing that way: the
    // predecessor may still be voting, so its weight is 0, and its role is the one that it had.
    const predecessor = feed === author ? this.#members.get(inviter) : undefined;
    const bar = predecessor ? undefined : this.barToAdminister(feed === author ? inviter : author);
    const problem = this.#members.size >= limits.maxMembers ? 'the space is full' : bar;
    if (problem !== undefined) {
      this.#departures.set(feed, { feed, name, reason: `${name} was not admitted, as ${problem}` });
      return problem;
    }
    const standing = predecessor ? { weight: 0, role: predecessor.role } : { weight, role };
    this.#members.set(feed, { feed, name: this.#freeName(name), ...standing, presence: 'joining' });
    return undefined;
  }

  #change(change: Exclude<MembershipChange, Admit>, authorFeed: FeedId): string | undefined {
    const author = this.#members.get(authorFeed);
    if (author === undefined) return this.#whyNoMember(authorFeed);
    if (change.kind === 'ready') return this.#replace(author, { ...author, presence: 'present' });
    const isLeaving = change.kind === 'remove' && change.member === authorFeed;
    const bar =
      isLeaving || change.kind === 'set aside' ? undefined : this.barToAdminister(authorFeed);
    if (bar !== undefined) return bar;
    if (change.kind === 'dynamic') {
      this.#awayAfterSlots = change.awayAfterSlots;
      return undefined;
    }

    const member = this.#members.get(change.member);
    if (member === undefined) return this.#whyNoMember(change.member);
    switch (change.kind) {
      case 'weight':
        return this.#replace(member, { ...member, weight: change.weight });
      case 'role':
        return this.#replace(member, { ...member, role: change.role });
      case 'set aside':
        if (this.#awayAfterSlots === 0) return 'dynamic voting is off';
        if (weightInForce(member) === 0) return `${member.name} has no weight in force`;
        if (this.quorums.voters.length <= fewestDynamicVoters)
          return 'too few voters would be left';
        return this.#replace(member, { ...member, presence: 'away' });
      case 'remove': {
        const problem = this.#replace(member, undefined);
        const how = isLeaving
          ? 'has left the space'
          : `was removed from the space by ${author.name}`;
        if (problem === undefined)
          this.#departures.set(member.feed, {
            feed: member.feed,
            name: member.name,
            reason: `${member.name} ${how}`,
          });
        return problem;
      }
    }
  }

  /** Refuses what would leave the space unable to commit, or to be changed again. */
  #replace({ feed }: Member, replacement: Member | undefined): string | undefined {
    const next = this.members.flatMap((member) =>
      member.feed === feed ? (replacement ?? []) : member,
    );
    if (!next.some((member) => weightInForce(member) > 0))
      return 'that would leave no voter; give another member weight first';
    if (!next.some(({ role, presence }) => role === 'admin' && presence !== 'joining')) {
      return 'that would leave no admin; make another member one first';
    }
    this.#members = new Map(next.map((member) => [member.feed, member]));
    return undefined;
  }

  #whyNoMember(feed: FeedId): string {
    return this.#departures.get(feed)?.reason ?? `${feed} is not a member`;
  }

  /** Two inviters that are apart can admit one name. Turning one away would strand its writes. */
  #freeName(wanted: string): string {
    const taken = new Set(this.members.map((member) => member.name));
    let name = wanted;
    for (let twin = 2; taken.has(name); twin++) name = `${wanted}~${twin}`;
    return name;
  }
}
