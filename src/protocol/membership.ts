import { limits } from '../base/limits.ts';
import type { QuorumSystem } from '../quorum/quorum-system.ts';
import { weightedMajority } from '../quorum/weighted.ts';
import { type FeedId, feedIdOf } from './ids.ts';
import { committed, type Outcome, rejected } from './outcome.ts';
import type { Admit, Genesis } from './records.ts';

export interface Member {
  readonly feed: FeedId;
  readonly name: string;
  readonly weight: number;
  /** False until the member has caught up. Till then its weight does not count. */
  readonly ready: boolean;
}

/** The committed members, in the order in which they were admitted. */
export class Membership {
  readonly #members: Map<FeedId, Member>;
  #quorums: QuorumSystem | undefined;

  constructor(members: readonly Member[]) {
    this.#members = new Map(members.map((member) => [member.feed, member]));
  }

  static founded({ publicKey, name, weight }: Genesis): Membership {
    return new Membership([{ feed: feedIdOf(publicKey), name, weight, ready: true }]);
  }

  get members(): Member[] {
    return [...this.#members.values()];
  }

  get quorums(): QuorumSystem {
    this.#quorums ??= weightedMajority(
      this.members.map(({ feed, weight, ready }) => [feed, ready ? weight : 0]),
    );
    return this.#quorums;
  }

  get(feed: FeedId): Member | undefined {
    return this.#members.get(feed);
  }

  admit({ publicKey, name, weight }: Admit): Outcome {
    const feed = feedIdOf(publicKey);
    if (this.#members.has(feed)) return rejected(`${name} is already a member`);
    if (this.#members.size >= limits.maxMembers) return rejected('the space is full');
    return this.#set({ feed, name: this.#freeName(name), weight, ready: false });
  }

  markReady(feed: FeedId): Outcome {
    const member = this.#members.get(feed);
    return member === undefined
      ? rejected('its author is not a member')
      : this.#set({ ...member, ready: true });
  }

  #set(member: Member): Outcome {
    this.#members.set(member.feed, member);
    this.#quorums = undefined;
    return committed;
  }

  /** Two inviters that are apart can admit one name. Turning one away would strand its writes. */
  #freeName(wanted: string): string {
    const taken = new Set(this.members.map((member) => member.name));
    let name = wanted;
    for (let twin = 2; taken.has(name); twin++) name = `${wanted}~${twin}`;
    return name;
  }
}
