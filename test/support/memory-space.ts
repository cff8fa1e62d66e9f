// The shipped replica and session, on stores and links in memory, for tests that need many of them.

import { Signer, sha256 } from '../../src/base/crypto.ts';
import { systemEnvironment } from '../../src/base/environment.ts';
import { UnreachableError } from '../../src/base/errors.ts';
import { type Role, type Rule, spaceIdOf } from '../../src/consensus/records.ts';
import type { Software } from '../../src/consensus/software.ts';
import { Database } from '../../src/database/database.ts';
import { Runtime } from '../../src/database/runtime.ts';
import { makeGenesis } from '../../src/replica/joining.ts';
import { Replica, type ReplicaParts } from '../../src/replica/replica.ts';
import { defaultRetention, type Retention } from '../../src/replica/retention.ts';
import { MemoryStore } from '../../src/storage/memory-store.ts';
import type { Store } from '../../src/storage/store.ts';
import type { Link } from '../../src/sync/link.ts';
import { MessageQueue } from '../../src/sync/message-queue.ts';
import { SyncSession } from '../../src/sync/session.ts';

export function linkPair(): [Link, Link] {
  const queues = [new MessageQueue(), new MessageQueue()] as const;
  const end = (from: MessageQueue, to: MessageQueue): Link => ({
    send: (message) => to.push(message),
    receive: () => from.next(),
    close: () => {
      for (const queue of queues) queue.end(new UnreachableError('The link was closed.'));
    },
  });
  return [end(queues[0], queues[1]), end(queues[1], queues[0])];
}

export class Member {
  replica!: Replica;
  db!: Database;
  readonly parts: ReplicaParts;
  readonly seed: Uint8Array;

  constructor(
    space: ReplicaParts['space'],
    name: string,
    store: Store = new MemoryStore(),
    retention?: Partial<Retention>,
  ) {
    this.seed = seedOf(name);
    // Short waits: nothing here is slow to answer.
    const after = (delayMs: number, task: () => void) =>
      systemEnvironment.after(delayMs / 25, task);
    this.parts = {
      space,
      store,
      retention: { ...defaultRetention, ...retention },
      signer: new Signer(this.seed),
      environment: { ...systemEnvironment, after },
    };
  }

  get services() {
    return this.db.runtime.services;
  }

  async restart() {
    await this.db?.close();
    this.replica = await Replica.open(this.parts);
    this.db = new Database(new Runtime(this.replica, this.seed));
    return this;
  }

  /** Every block held, or those that `other` lacks, in causal order. */
  async blocks(other?: Member) {
    const spans = [...this.replica.log.heads.values()].map(({ feed, seq }) => ({
      feed,
      after: other?.replica.log.heads.get(feed)?.seq ?? 0,
      through: seq,
    }));
    const blocks = [];
    for await (const block of this.replica.log.read(spans)) blocks.push(block);
    return blocks;
  }
}

const seedOf = (name: string) => Buffer.from(sha256(name), 'hex');

export async function exchange(caller: Member, called: Member, [near, far] = linkPair()) {
  const session = new SyncSession(caller, near, called.replica.self);
  const answering = new SyncSession(called, far, caller.replica.self);
  try {
    await session.exchange();
    return session;
  } finally {
    session.close();
    await answering.ended;
  }
}

/** Members `m0`, `m1`, … with these weights, all caught up. */
export async function memorySpace(
  weights: number[],
  rule: Rule = 'resilient',
  storeOf = (_: number): Store => new MemoryStore(),
  retention?: Partial<Retention>,
  software?: Software,
) {
  const publicKey = new Signer(seedOf('m0')).publicKey;
  const genesis = makeGenesis(
    { name: 'm0', rule, weight: weights[0] as number, publicKey, edition: software?.edition },
    systemEnvironment,
  );
  const members: Member[] = [];
  for (const [index, weight] of weights.entries()) {
    const name = `m${index}`;
    const member = new Member(spaceIdOf(genesis), name, storeOf(index), retention);
    Object.assign(member.parts, { software });
    members.push(await member.restart());
    const founder = (members[0] as Member).replica;
    if (index === 0) {
      await founder.found(genesis);
      continue;
    }
    const secret = await founder.issueInvitation({ weight }, 60_000);
    await founder.redeemInvitation({ secret, name, publicKey: member.parts.signer.publicKey });
    await exchange(member, members[0] as Member);
    await converge(members);
  }
  return members;
}

/** Keeps them in sync until the result is called. */
export function connect(one: Member, other: Member, [near, far] = linkPair()) {
  const sessions = [
    new SyncSession(one, near, other.replica.self),
    new SyncSession(other, far, one.replica.self),
  ];
  return async () => {
    for (const session of sessions) session.close();
    await Promise.all(sessions.map(({ ended }) => ended));
  };
}

/** Admits one more, who has then synced with its inviter alone. */
export async function admit(inviter: Member, name: string, role: Role = 'admin', weight = 1) {
  const { space, retention } = inviter.parts;
  const member = await new Member(space, name, new MemoryStore(), retention).restart();
  const secret = await inviter.replica.issueInvitation({ weight, role }, 60_000);
  await inviter.replica.redeemInvitation({
    secret,
    name,
    publicKey: member.parts.signer.publicKey,
  });
  await exchange(member, inviter);
  return member;
}

/** Syncs round a ring until nothing is pending anywhere. */
export async function converge(members: Member[]) {
  for (let lap = 0; lap < 30; lap++) {
    const statuses = await Promise.all(members.map(({ db }) => db.status()));
    if (statuses.every(({ pending, slot }) => pending === 0 && slot === statuses[0]?.slot)) return;
    for (const [index, member] of members.entries())
      await exchange(member, members[(index + 1) % members.length] as Member);
  }
  throw new Error('The members did not converge.');
}
