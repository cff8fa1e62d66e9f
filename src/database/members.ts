import { Writer } from '../base/codec.ts';
import { limits } from '../base/limits.ts';
import type { FeedId } from '../consensus/ids.ts';
import type { Member } from '../consensus/membership.ts';
import { type Role, roles } from '../consensus/records.ts';
import { parseInteger, parseOneOf } from '../machine/fields.ts';
import { describeReason } from '../machine/reasons.ts';
import { expectedMembership, type MakeChange } from '../replica/administration.ts';
import type { ReplicaState } from '../replica/port.ts';
import { choiceOf, specOf } from '../replica/quorum-change.ts';
import type { Replica } from '../replica/replica.ts';
import type { Services } from '../services/services.ts';
import { parseText } from './options.ts';
import { LiveReceipt } from './receipt.ts';
import type { MemberList, Receipt } from './types.ts';

/**
 * A change of membership is a write like any other: it has a receipt, is final once a quorum of the
 * present voters has it, and throws `RejectedError` if it already fails here. Only admins may make one.
 */
export class Members {
  readonly #replica: Replica;
  readonly #services: Services;

  /** @internal */
  constructor(replica: Replica, services: Services) {
    this.#services = services;
    this.#replica = replica;
  }

  /** The committed members, and those whose admission is pending. */
  list(): Promise<MemberList> {
    return this.#replica.inspect(({ state }) => listMembers(state, this.#replica.contacts));
  }

  /** Once that is known, the member cannot sync, and its later writes are rejected. */
  async remove(name: string): Promise<Receipt> {
    const checking = this.#services.checkRemoval(parseText(name, 'The name'));
    if (checking) await checking;
    return this.#change((named) => ({
      kind: 'remove',
      member: named(parseText(name, 'The name')),
    }));
  }

  /** Removes this replica. Any member may. */
  async leave(): Promise<Receipt> {
    const replica = this.#replica;
    const checking = this.#services.checkRemoval(replica.nameOf(replica.self));
    if (checking) await checking;
    return this.#change(() => ({ kind: 'remove', member: this.#replica.self }));
  }

  async setWeight(name: string, weight: number): Promise<Receipt> {
    parseInteger(weight, 'weight', 0, limits.maxWeight);
    return this.#change((named) => ({
      kind: 'weight',
      member: named(parseText(name, 'The name')),
      weight,
    }));
  }

  async setRole(name: string, role: Role): Promise<Receipt> {
    parseOneOf(role, 'role', roles);
    return this.#change((named) => ({
      kind: 'role',
      member: named(parseText(name, 'The name')),
      role,
    }));
  }

  /** Sets aside the weight of a voter that is silent for this many slots, until it returns. 0 turns that off. */
  async setDynamicVoting(awayAfterSlots: number): Promise<Receipt> {
    if (awayAfterSlots !== 0) parseInteger(awayAfterSlots, 'awayAfterSlots', limits.minAwaySlots);
    return this.#change(() => ({ kind: 'dynamic', awayAfterSlots }));
  }

  /**
   * Changes who is enough to commit, and to answer a fresh read. It throws if two quorums could miss each other.
   *
   * @example
   * await db.members.setQuorum('sites:a,b,c/d,e,f/g');
   * await db.members.setQuorum('majority'); // back to the members' weights
   */
  async setQuorum(spec: string): Promise<Receipt> {
    const text = parseText(spec, 'The rule');
    return this.#change((_, expected, rule) => ({
      kind: 'quorum',
      choice: choiceOf(text, expected, rule),
    }));
  }

  /** Signs bytes with this member's key, for one purpose in this space. */
  sign(purpose: string, bytes: Uint8Array): Uint8Array {
    return this.#replica.signer.sign(this.#statement(purpose, bytes));
  }

  /** Whether the member with that id signed them so. False once it has been removed. */
  hasSigned(id: string, purpose: string, bytes: Uint8Array, signature: Uint8Array): boolean {
    const replica = this.#replica;
    const verifier = replica.departureOf(id as FeedId)
      ? undefined
      : replica.roster.verifierOf(id as FeedId);
    return verifier?.verify(this.#statement(purpose, bytes), signature) ?? false;
  }

  /** Its prefix keeps a signed statement from being taken for anything that the protocol signs. */
  #statement(purpose: string, bytes: Uint8Array): Uint8Array {
    const writer = new Writer().text('quorate statement').hex(this.#replica.space);
    return writer.text(parseText(purpose, 'The purpose')).bytes(bytes).finish();
  }

  /** Hands this replica's seat to a member, who votes with it from their next sync. Needs no quorum. */
  async lend(name: string): Promise<void> {
    return this.#replica.lendSeat(parseText(name, 'The name'));
  }

  /** Hands a borrowed seat back to the member that lent it. */
  async return(name: string): Promise<void> {
    return this.#replica.returnSeat(parseText(name, 'The name'));
  }

  async #change(make: MakeChange): Promise<Receipt> {
    return new LiveReceipt(await this.#replica.changeMembership(make));
  }
}

export function listMembers(state: ReplicaState, contacts: ReadonlySet<FeedId>): MemberList {
  const { membership } = state;
  const admitted = expectedMembership(state).members.filter(
    ({ feed }) => membership.get(feed) === undefined,
  );
  const members: Member[] = [
    ...membership.members,
    ...admitted.map((member) => ({ ...member, presence: 'joining' as const })),
  ];
  return {
    members: members.map((member) => {
      const { feed, name, role, presence, weight } = member;
      const holder = state.holderOf(feed);
      const inviter = state.roster.get(feed)?.voucher?.inviter;
      return {
        name,
        id: feed,
        weight: state.quorums.weightOf([feed]),
        fullWeight: weight,
        role,
        presence,
        ...(inviter && { vouchedBy: state.nameOf(inviter) }),
        ...(holder !== feed && { lentTo: state.nameOf(holder) }),
        lastHeardSlot: state.feeds.get(feed).heardAt,
        connected: contacts.has(feed),
        self: feed === state.self,
      };
    }),
    removed: membership.departures.map(({ name, reason }) => ({
      name,
      reason: describeReason(reason),
    })),
    awayAfterSlots: membership.awayAfterSlots,
    quorum: specOf(membership),
  };
}
