import { counted, grouped, shortList } from '../base/words.ts';
import { compareStamps } from '../consensus/cut.ts';
import type { FeedId } from '../consensus/ids.ts';
import { describeChange } from '../consensus/membership.ts';
import { isQuorumOf, seatsOf } from '../consensus/policy.ts';
import { votersHeardFrom } from '../consensus/progress.ts';
import { describeMutation } from '../machine/mutations.ts';
import type { PendingWrite } from '../machine/pending.ts';
import type { PendingBlock } from '../replica/backlog.ts';
import { idOfWrite } from '../replica/decided.ts';
import type { ReadContext, ReplicaState } from '../replica/port.ts';
import type { Replica } from '../replica/replica.ts';
import { hasLeft } from '../replica/rows.ts';
import { missingDataAdvice } from '../replica/witness-store.ts';
import { editionStatus } from './editions.ts';
import { listMembers } from './members.ts';
import type { Runtime } from './runtime.ts';
import type { Status } from './types.ts';

const oldestPendingShown = 5;

export function pendingIn({ backlog, halt }: ReplicaState): number {
  // Nothing more will be decided here, and its own writes have been told how they ended.
  if (halt?.code === 'REMOVED') return 0;
  return [...backlog.writesByFeed.values()].reduce((sum, count) => sum + count, 0);
}

/** The replica's own status, as its services have amended it. */
export async function readStatus({ replica, services, directory }: Runtime): Promise<Status> {
  const gathering = services.gatherRejections();
  if (gathering) await gathering;
  const isEncrypted = directory?.vault !== undefined;
  return services.status(await replica.inspect((step) => statusOf(step, replica, isEncrypted)));
}

export async function statusOf(
  step: ReadContext,
  { contacts, stall }: Pick<Replica, 'contacts' | 'stall'>,
  encrypted = false,
): Promise<Status> {
  const { state } = step;
  const { backlog, quorums, self, local } = state;
  const nameOf = (feed: string): string => state.nameOf(feed as FeedId);
  const { members, quorum } = listMembers(state, contacts);
  const isWaiting = !backlog.isEmpty && state.halt === undefined;
  const heard = new Set([
    ...seatsOf([self], state),
    ...(isWaiting ? votersHeardFrom(state) : quorums.voters),
  ]);
  const awaited = [
    ...new Set(
      (quorums.voters as FeedId[])
        .filter((seat) => !heard.has(seat))
        .map((seat) => state.holderOf(seat)),
    ),
  ];
  const { obstacle, halt } = state;
  const stopped =
    (halt && {
      code: halt.code,
      message: halt.message,
      ...(hasLeft(halt) && { left: true as const }),
    }) ??
    (stall && { code: 'STORAGE' as const, message: stall.message }) ??
    (obstacle && {
      code: obstacle.code,
      message: `Nothing after slot ${state.decidedSlot} can be committed here. ${obstacle.message}`,
    });
  // No clean sync can ever clear an alarm about someone who is gone.
  const alarms = local.alarms.filter(({ peer }) => !state.membership.departureOf(peer));

  const status = {
    name: nameOf(self),
    space: state.space.slice(0, 12),
    rule: state.rule,
    ...(await editionStatus(step)),
    quorum,
    ...(state.isWitness && { witness: true as const }),
    slot: state.decidedSlot,
    digest: state.summary.digest,
    keys: state.summary.keys,
    pending: pendingIn(state),
    pendingBy: [...backlog.writesByFeed].map(([feed, writes]) => ({ name: nameOf(feed), writes })),
    oldestPending: oldestPending(state, oldestPendingShown).map(({ block: _, ...write }) => write),
    backlog: { operations: backlog.operations, bytes: backlog.bytes },
    rejections: local.rejections,
    members: members.map(({ name, weight }) => ({ name, weight })),
    joining: members
      .filter(({ presence }) => presence === 'joining')
      .map(({ name, fullWeight }) => ({ name, weight: fullWeight })),
    waitingFor: awaited.map(nameOf),
    connected: [...contacts].map(nameOf),
    logStart: local.logStart,
    ...(stopped && { stopped }),
    encrypted,
    alarms: [...new Set(alarms.map(({ message }) => message))].concat(
      missingDataAdvice(state) ?? [],
    ),
  };
  return { ...status, summary: summarise(status, () => advise(state, [...heard], awaited)) };
}

function summarise(status: Omit<Status, 'summary'>, advice: () => string): string {
  const { pending, pendingBy, rejections } = status;
  const sentences = [...status.alarms];
  if (status.stopped) {
    sentences.push(status.stopped.message);
  } else if (pending === 0) {
    sentences.push('Nothing is pending: every write held here is final.');
    if (status.waitingFor.length > 0) sentences.push('A read has yet to reach a quorum.');
  } else {
    const writers = pendingBy.map(
      ({ name, writes }) => `${pendingBy.length > 1 ? `${grouped(writes)} ` : ''}from ${name}`,
    );
    sentences.push(
      `${counted(pending, 'write')} ${pending === 1 ? 'is' : 'are'} tentative, ${shortList(writers, 'and')}.`,
      advice(),
    );
  }
  if (rejections > 0) {
    sentences.push(
      `${counted(rejections, 'write')} made here ${rejections === 1 ? 'was' : 'were'} rejected; \`quorate rejections\` says why.`,
    );
  }
  return sentences.join(' ');
}

/** Whom to sync with. `heard` are the seats that have done their part; `awaited` hold the others. */
function advise(state: ReplicaState, heard: readonly string[], awaited: readonly FeedId[]): string {
  const { quorums, rule } = state;
  const goal = `To make ${pendingIn(state) === 1 ? 'it' : 'them'} final, sync with`;
  if (awaited.length === 0) return `${goal} any other member, so that this replica casts its vote.`;
  const names = (voters: readonly string[], conjunction: 'and' | 'or'): string =>
    shortList(
      voters.map((voter) => state.nameOf(voter as FeedId)),
      conjunction,
    );
  if (quorums.quorumWeight === undefined) {
    const done = new Set(heard);
    const seats = quorums.pick('write', (seat) => Number(!done.has(seat))) ?? [];
    const holders = awaited.filter((member) =>
      seats.some((seat) => !done.has(seat) && state.holderOf(seat as FeedId) === member),
    );
    const whom = holders.length > 0 ? holders : awaited;
    return `${goal} ${whom.length < awaited.length ? 'a quorum, such as ' : ''}${names(whom, 'and')}.`;
  }
  const howMany = (voters: readonly FeedId[]): number =>
    1 +
    voters.findIndex((_, index) =>
      quorums.isQuorum([...new Set([...heard, ...seatsOf(voters.slice(0, index + 1), state)])]),
    );
  const weightOf = (member: FeedId): number => quorums.weightOf(seatsOf([member], state));
  const lightestFirst = awaited.toSorted((a, b) => weightOf(a) - weightOf(b));
  const heaviestFirst = lightestFirst.toReversed();
  const fewest = howMany(heaviestFirst);
  const most = howMany(lightestFirst);

  let whom = `any ${most} of ${names(awaited, 'and')}`;
  if (fewest < most)
    whom = `voters that hold most of the weight, such as ${names(heaviestFirst.slice(0, fewest), 'and')}`;
  else if (most === awaited.length) whom = names(awaited, 'and');
  else if (most === 1) whom = names(awaited, 'or');
  // Voters that are met one at a time each vote first, and confirm only once they know of a win.
  const isOneSync =
    rule === 'plurality' ||
    (fewest === 1 && isQuorumOf([state.self, heaviestFirst[0] as FeedId], state));
  return `${goal} ${whom}.${isOneSync ? '' : ' Voters that do not also meet each other may need a second sync.'}`;
}

export function oldestPending(
  state: ReplicaState,
  count: number,
): (Status['oldestPending'][number] & { block: PendingBlock })[] {
  const firstOfEach = [...state.backlog.writesByFeed.keys()].flatMap((feed) => {
    const found: { block: PendingBlock; id: string; write: PendingWrite }[] = [];
    for (const block of state.backlog.blocksOf(feed)) {
      for (const [index, write] of block.writes.entries()) {
        if (write.kind === 'barrier') continue;
        if (found.push({ block, id: idOfWrite(block, index), write }) === count) return found;
      }
    }
    return found;
  });
  return firstOfEach
    .sort((a, b) => compareStamps(a.block, b.block))
    .slice(0, count)
    .map(({ id, block, write }) => ({
      block,
      id,
      writer: state.nameOf(block.feed),
      summary: describeWrite(write, state),
    }));
}

function describeWrite(write: PendingWrite, state: ReplicaState): string {
  if (write.kind === 'barrier') return 'read afresh';
  if (write.kind !== 'transaction') return describeChange(write, (feed) => state.nameOf(feed));
  const [first, ...others] = write.transaction.branches[0]?.mutations ?? [];
  if (first === undefined) return 'check conditions';
  return (
    describeMutation(first) +
    (others.length > 0 ? ` and ${counted(others.length, 'more change')}` : '')
  );
}
