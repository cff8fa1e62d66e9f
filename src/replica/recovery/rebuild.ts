// Builds a new store from a peer's snapshot and from whatever else the old store can still give.

import { Signer, seedBytes } from '../../base/crypto.ts';
import type { Environment } from '../../base/environment.ts';
import type { RowSource } from '../../base/range.ts';
import { type FeedId, feedIdOf, type SpaceId } from '../../consensus/ids.ts';
import { describeChange } from '../../consensus/membership.ts';
import type { Transaction } from '../../machine/transaction.ts';
import { encodeValue } from '../../machine/value.ts';
import type { Store } from '../../storage/store.ts';
import {
  allAdmissions,
  allInvitations,
  allRejections,
  allRows,
  feedKey,
  localKey,
  lostTrackKey,
  readRow,
} from '../layout.ts';
import { Ledger } from '../ledger.ts';
import { decodeAdmission } from '../member-rows.ts';
import { Replica } from '../replica.ts';
import { blankLocal, decodeFeed, decodeLocal, encodeLocal, type Local } from '../rows.ts';
import { checkSnapshot } from '../snapshot/check.ts';
import { installSnapshot } from '../snapshot/install.ts';
import { stagedRows } from '../snapshot/staging.ts';
import { keepRejections, keepUnheardRejections, reviseRejections } from './rejections.ts';
import { readable, readableRows, salvage } from './salvage.ts';
import { assignStore } from './succession.ts';

const blocksPerStep = 256;

export interface OldStore {
  readonly rows: RowSource;
  readonly self: FeedId;
  /** The key that was admitted by an invitation to take its place, if there is one. */
  readonly invited?: FeedId;
  /** Why its identity cannot be kept, if that is known already. */
  readonly doubt: string | undefined;
}

export interface Rebuilt {
  /** Why the old identity cannot be kept; undefined if it can. */
  readonly doubt: string | undefined;
  /** The members whose feeds had two versions. */
  readonly forked: readonly string[];
  /** The members some of whose committed writes the old store has only as data, and the peer not at all. */
  readonly stranded: readonly string[];
  /** Changes of membership that were made only on this side of a fork, in words. */
  readonly undone: readonly string[];
  /** To be submitted again, under whichever identity the store gets. */
  readonly branched: readonly Transaction[];
  /** How many writes were put among the rejections, for the user to look at. */
  readonly doubtful: number;
  /** The ids of its own writes that have ended otherwise in the peer's state. */
  readonly overturned: readonly string[];
  /** Gives the store to the old identity, or to another. */
  assignTo(self: FeedId): Promise<void>;
}

/** `store` holds nothing but a staged snapshot, log included. */
export async function rebuild(
  old: OldStore,
  store: Store,
  space: SpaceId,
  environment: Environment,
): Promise<Rebuilt> {
  // Until it is known whose store this is, it belongs to a key that is no member, and so signs nothing.
  const signer = new Signer(environment.randomBytes(seedBytes));
  const nobody = feedIdOf(signer.publicKey);
  const snapshot = await checkSnapshot(stagedRows(store), space, nobody);
  const isWitness = snapshot.roleOf(old.invited ?? old.self) === 'witness';
  await installSnapshot(store, nobody, { isWitness });

  const theirs = await Ledger.load(store, space, nobody);
  const known = (await readableRows(old.rows, allAdmissions)).map(([, bytes]) =>
    decodeAdmission(bytes),
  );
  const feeds = new Set([
    old.self,
    ...[...theirs.roster.admissions, ...known].map(({ feed }) => feed),
  ]);
  const found = await salvage(
    old.rows,
    feeds,
    theirs,
    store,
    theirs.barToWrite(old.invited ?? old.self) === undefined,
  );
  const oldLocal = await readable(() => readRow(old.rows, localKey, decodeLocal));
  const formerSelves = [...(oldLocal?.formerSelves ?? []), old.self];
  const local = { ...blankLocal(nobody, formerSelves), logStart: theirs.decidedSlot };
  await keepRejections(old.rows, found, theirs, store);
  for (const feed of formerSelves) await keepUnheardRejections(old.rows, feed, found, store);

  await store.write(new Map([[localKey, encodeLocal(local)]]));

  const replica = await Replica.open({
    isWitness,
    space,
    signer,
    environment,
    store: { ...store, close: async () => {} },
  });
  try {
    for (let start = 0; start < found.sound.length; start += blocksPerStep)
      await replica.receive(found.sound.slice(start, start + blocksPerStep));
  } finally {
    await replica.close();
  }

  const overturned: string[] = [];
  for (const feed of formerSelves)
    overturned.push(...(await reviseRejections(old.rows, feed, store)));

  const nameOf = (feed: FeedId): string =>
    theirs.roster.get(feed)
      ? theirs.nameOf(feed)
      : (known.find((member) => member.feed === feed)?.name ?? feed);
  const forked = found.forkedFeeds.map(nameOf);
  const before = await readable(() => readRow(old.rows, feedKey(old.self), decodeFeed));
  const isWhole = before !== undefined && before.hash === replica.log.heads.get(old.self)?.hash;
  const lack = isWhole
    ? undefined
    : 'the peer and this store together cannot show every vote that it has cast';
  const fork =
    forked.length > 0
      ? `it has taken part in a history in which the feed of ${forked.join(', ')} is forked`
      : undefined;
  return {
    doubt:
      old.doubt ??
      (oldLocal?.halt || !isWhole ? (fork ?? lack ?? 'it has stopped for good') : undefined),
    forked,
    stranded: found.stranded.map(nameOf),
    undone: found.undone.map((change) => describeChange(change, nameOf)),
    branched: found.branched,
    doubtful: found.doubtful.length,
    overturned,
    async assignTo(self) {
      const current = (await readRow(store, localKey, decodeLocal)) as Local;
      if (self === old.self)
        await store.write(
          new Map(
            (await readableRows(old.rows, allInvitations)).map(([key, value]) => [key, value]),
          ),
        );
      // What it had kept from whom under a numerical bound is no longer known.
      if (self === old.self && before)
        await store.write(new Map([[lostTrackKey, encodeValue(before.seq)]]));
      await assignStore(store, {
        ...current,
        rejections: (await allRows(store, allRejections, () => 1)).length,
        self,
        formerSelves: formerSelves.filter((feed) => feed !== self),
      });
    },
  };
}
