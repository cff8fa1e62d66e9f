// Merges a staged snapshot into a replica's own rows. That takes many writes, so a marker goes
// first, each part can be repeated, and the rows that say where the replica stands change last.

import { present } from '../../base/assert.ts';
import { type ByteString, equalBytes } from '../../base/bytes.ts';
import { limits } from '../../base/limits.ts';
import { type KeyRange, keyAfter, pagesOf, type RowSource } from '../../base/range.ts';
import { Block } from '../../consensus/block.ts';
import type { FeedId } from '../../consensus/ids.ts';
import { Loans } from '../../consensus/loans.ts';
import { Membership } from '../../consensus/membership.ts';
import { emptyDigests } from '../../machine/digest.ts';
import { deferredIn } from '../../machine/execute.ts';
import { allState, isDataKey, retryKey, type StateKey } from '../../machine/keys.ts';
import type { Outcome } from '../../machine/outcome.ts';
import { deferred } from '../../machine/outcome.ts';
import { decodeRetry } from '../../machine/retries.ts';
import type { Store } from '../../storage/store.ts';
import { decodeContents } from '../contents.ts';
import {
  admissionKey,
  allAdmissions,
  allFeeds,
  allOutcomes,
  allRejections,
  allRows,
  allStaged,
  blockKey,
  feedKey,
  fromDisk,
  installingKey,
  loansKey,
  localKey,
  membersKey,
  outcomesKey,
  readRow,
  rejectionIndexKey,
  summaryKey,
} from '../layout.ts';
import {
  decodeAdmission,
  decodeLoans,
  decodeMembers,
  encodeAdmission,
  encodeLoans,
} from '../member-rows.ts';
import { decodeOutcomes, placeOfParked, rejectionRows } from '../outcome-rows.ts';
import {
  blankLocal,
  decodeFeed,
  decodeLocal,
  decodeSummary,
  encodeFeed,
  encodeLocal,
  encodeSummary,
  type FeedState,
  type Local,
} from '../rows.ts';
import { firstStaged } from './check.ts';
import { readPage } from './pages.ts';
import { clear, stagedRows, stageOn } from './staging.ts';

type Rows = Map<ByteString, Uint8Array | null>;

const pageBytes = 1 << 20;
// The marker: what is left to do.
const mergeFeeds = 0;
const mergeAll = 1;
const clearStage = 2;
const mergeAllButData = 3;

/**
 * Takes the snapshot's state if that is further on than this replica's. Of
 * each feed it keeps whichever holds more, so nothing is lost that only this replica has. Returns the
 * committed keys that changed, unless they are more than a watcher can be told.
 */
export async function installSnapshot(
  store: Store,
  self: FeedId,
  { isWitness }: { isWitness: boolean },
): Promise<ReadonlySet<StateKey> | undefined> {
  const theirs = present(
    await readRow(stagedRows(store), summaryKey, decodeSummary),
    'a snapshot is staged',
  );
  const ours = await readRow(store, summaryKey, decodeSummary);
  const isNew = (await store.get(membersKey)) === undefined;
  const takesState = isNew || theirs.decidedSlot > (ours?.decidedSlot ?? 0);
  const local = (await store.get(localKey)) ?? encodeLocal(blankLocal(self));
  const marker = Uint8Array.of(takesState ? (isWitness ? mergeAllButData : mergeAll) : mergeFeeds);
  await store.write(
    new Map([
      [installingKey, marker],
      [localKey, local],
    ]),
  );
  return finishInstalling(store);
}

/** Does nothing unless an installation was begun. */
export async function finishInstalling(store: Store): Promise<ReadonlySet<StateKey> | undefined> {
  const [phase] = (await store.get(installingKey)) ?? [];
  if (phase === undefined) return undefined;
  const changedKeys = new Set<StateKey>();
  if (phase !== clearStage) await merge(store, phase, changedKeys);
  await clear(stageOn(store), allStaged);
  await store.write(new Map([[installingKey, null]]));
  return changedKeys.size > limits.maxWatchChanges ? undefined : changedKeys;
}

async function merge(store: Store, phase: number, changedKeys: Set<StateKey>): Promise<void> {
  const takesState = phase !== mergeFeeds;
  const staged = stagedRows(store);
  const local = present(await readRow(store, localKey, decodeLocal), 'the replica has a local row');
  const ours = new Map(
    (await allRows(store, allFeeds, decodeFeed)).map((state) => [state.feed, state]),
  );
  const last: Rows = new Map([[installingKey, Uint8Array.of(clearStage)]]);

  if (takesState) {
    await keepRejectedParked(store, staged, local);
    await mirror(store, allOutcomes);
    if (phase === mergeAll) await mirror(store, allState, changedKeys);
    for (const key of [summaryKey, membersKey])
      last.set(key, present(await staged.get(key), 'the snapshot is whole'));
  }
  if (phase === mergeAllButData) {
    const summary = decodeSummary(last.get(summaryKey) as Uint8Array);
    last.set(summaryKey, encodeSummary({ ...summary, ...emptyDigests }));
  }
  for (const their of await allRows(staged, allFeeds, decodeFeed)) {
    const our = ours.get(their.feed);
    if (takesState && our !== undefined && isOwn(their.feed, local))
      await keepRejected(store, our, their.applied);
    const progress = takesState ? their : (our ?? { decided: 0, applied: 0 });
    // Mutant snapshot-replaces-blocks: test false
    const holdings =
      our !== undefined && our.seq >= their.seq
        ? our
        : await takeBlocks(store, our, their, await firstStaged(staged, their));
    const heardAt = Math.max(their.heardAt, our?.heardAt ?? 0);
    last.set(
      feedKey(their.feed),
      encodeFeed({
        ...holdings,
        decided: progress.decided,
        applied: progress.applied,
        followed: our?.followed ?? 0,
        heardAt,
      }),
    );
  }

  // An admission held here stays: the chains of vouchers that rest on it are known to end.
  const membership = new Membership(await readRow(staged, membersKey, decodeMembers));
  for (const admission of await allRows(staged, allAdmissions, decodeAdmission)) {
    const key = admissionKey(admission.feed);
    if ((await store.get(key)) !== undefined) continue;
    // Of two admissions of one key, the peer may hold the one that was rejected.
    const { role } = membership.get(admission.feed) ?? admission;
    const isRejected = (role === 'witness') !== (admission.role === 'witness');
    last.set(key, encodeAdmission(isRejected ? { ...admission, role } : admission));
  }
  const loans = new Loans();
  for (const rows of [store, staged])
    for (const loan of (await readRow(rows, loansKey, decodeLoans)) ?? []) loans.merge(loan);
  last.set(loansKey, encodeLoans(loans.all));
  const { decidedSlot } = present(
    await readRow(takesState ? staged : store, summaryKey, decodeSummary),
    'there is a summary',
  );
  const rejections = (await allRows(store, allRejections, () => 1)).length;
  await store.write(
    last.set(localKey, encodeLocal({ ...local, rejections, logStart: decidedSlot })),
  );
}

function isOwn(feed: FeedId, { self, formerSelves }: Local): boolean {
  return feed === self || formerSelves.includes(feed);
}

/** Makes a range of the store the same as it is in the snapshot, writing only what differs. */
async function mirror(store: Store, range: KeyRange, changedKeys?: Set<StateKey>): Promise<void> {
  const sides: RowSource[] = [stagedRows(store), store];
  for (let from = range.gte; ; ) {
    const pages = await Promise.all(sides.map((rows) => readPage(rows, [range], from, pageBytes)));
    const [end] = pages.flatMap((page) => page.at(-1)?.[0] ?? []).sort();
    if (end === undefined) return;
    const [theirs = [], ours = []] = pages.map((page) => page.filter(([key]) => key <= end));
    const batch: Rows = new Map(theirs.map(([key, value]) => [key, value]));
    for (const [key, value] of ours) {
      const wanted = batch.get(key);
      if (wanted && equalBytes(wanted, value)) batch.delete(key);
      else batch.set(key, wanted ?? null);
    }
    if (batch.size > 0) await store.write(batch);
    if (changedKeys && changedKeys.size <= limits.maxWatchChanges)
      for (const key of batch.keys()) if (isDataKey(key)) changedKeys.add(key);
    from = keyAfter(end);
  }
}

/** The snapshot has more of this feed. The blocks held here stay if they join up with its. */
async function takeBlocks(
  store: Store,
  our: FeedState | undefined,
  their: FeedState,
  first: number,
): Promise<FeedState> {
  const { feed } = their;
  const joinsUp = our !== undefined && our.seq >= first - 1 && our.dropped < first;
  const blocksFrom = (seq: number): ByteString => blockKey({ feed, seq });
  if (!joinsUp) await clear(stageOn(store), { gte: blocksFrom(0), lt: blocksFrom(first) });
  await mirror(store, { gte: blocksFrom(first), lt: blocksFrom(their.seq + 1) });
  return { ...their, dropped: joinsUp ? our.dropped : first - 1 };
}

/** This replica's writes that were rejected while it was away go into its rejections, as if it had seen it. */
async function keepRejected(
  store: Store,
  { feed, applied: after }: FeedState,
  through: number,
): Promise<void> {
  const scan = {
    gte: blockKey({ feed, seq: after + 1 }),
    lt: blockKey({ feed, seq: through + 1 }),
    reverse: false,
  };
  for await (const page of pagesOf(store, scan)) {
    const batch: Rows = new Map();
    for (const [, bytes] of page) {
      const block = fromDisk(() => new Block(bytes));
      const stored = await readRow(store, outcomesKey(block), decodeOutcomes);
      if (!stored?.outcomes.some((one) => one === deferred || one.status === 'rejected')) continue;
      for (const [index, write] of fromDisk(() => decodeContents(block)).writes.entries()) {
        if (write.kind !== 'transaction') continue;
        const { id, transaction } = write;
        const logged = stored.outcomes[index];
        const outcome = logged === deferred ? await outcomeOfId(store, id) : logged;
        if (outcome?.status !== 'rejected') continue;
        if (batch.has(rejectionIndexKey(id)) || (await store.get(rejectionIndexKey(id)))) continue;
        for (const [key, value] of rejectionRows(
          { id, slot: stored.slot, reason: outcome.reason, transaction },
          write,
        ))
          batch.set(key, value);
      }
    }
    if (batch.size > 0) await store.write(batch);
  }
}

async function outcomeOfId(rows: RowSource, id: string): Promise<Outcome | undefined> {
  return (await readRow(rows, retryKey(id), decodeRetry))?.outcome;
}

/** Its writes that it last saw deferred go there too, if the snapshot shows them rejected. */
async function keepRejectedParked(store: Store, staged: RowSource, local: Local): Promise<void> {
  const slot = (await readRow(staged, summaryKey, decodeSummary))?.decidedSlot ?? 0;
  for await (const parked of deferredIn(store)) {
    const outcome = isOwn(parked.feed, local) ? await outcomeOfId(staged, parked.id) : undefined;
    if (outcome?.status === 'rejected' && !(await store.get(rejectionIndexKey(parked.id))))
      await store.write(
        new Map(rejectionRows({ ...parked, ...outcome, slot }, placeOfParked(parked))),
      );
  }
}
