// Drops the old end of the log. It goes by size and never waits for a member, as one that is left behind
// gets a snapshot instead. A witness has none to give, so in a space with one, witness-log.ts has a say.

import { type KeyRange, pagesOf } from '../base/range.ts';
import type { Position } from '../consensus/ids.ts';
import { awaitsUpgrade } from './announcements.ts';
import type { BlockLog } from './block-log.ts';
import type { Draft } from './draft.ts';
import { Holdings } from './holdings.ts';
import {
  allCheckpoints,
  allSlots,
  blockKey,
  checkpointKey,
  outcomesKey,
  slotKey,
} from './layout.ts';
import type { Ledger } from './ledger.ts';
import type { Retention } from './retention.ts';
import { type Checkpoint, decodeCheckpoint, encodeCheckpoint } from './rows.ts';
import { WitnessRetention } from './witness-log.ts';

const maxRowsPerStep = 20_000;
/** How far the log may overgrow for the sake of a peer that is reading it just now. */
const graceBytes = 64 << 20;
/** How much of the log one step reads to learn what one member holds. */
const maxInferredBytesPerStep = 4 << 20;

/** The progress of compaction within one step. */
interface Pass {
  rowsLeft: number;
  readonly dropped: Position[];
}

export class Compactor {
  readonly holdings: Holdings;
  readonly #log: BlockLog;
  readonly #retention: Retention;
  #isDue = false;
  /** `dropAll` has asked for everything up to this point of the log to go, however little that leaves. */
  #orderedThrough = -1;
  #droppedThrough: number | undefined;
  #unreclaimedBytes = 0;

  constructor(log: BlockLog, retention: Retention) {
    this.holdings = new Holdings(log);
    this.#log = log;
    this.#retention = retention;
  }

  /** Whether it has work for another step. */
  get isDue(): boolean {
    return this.#isDue;
  }

  /** Forgets where it had got to, as the store may not hold what it last wrote. */
  reset(): void {
    this.#droppedThrough = undefined;
  }

  /** Has the next steps drop every block that no open slot needs. */
  dropAll(ledger: Ledger, draft: Draft): void {
    this.#checkpoint(ledger, draft, false);
    this.#orderedThrough = ledger.local.loggedBytes;
  }

  /** Has a witness look again at what it may drop. */
  review(ledger: Ledger, draft: Draft): void {
    if (ledger.local.loggedBytes > ledger.local.checkpointedBytes) this.#checkpoint(ledger, draft);
    this.#isDue = true;
  }

  /** Whether enough has been dropped, since it last said so, that the store should free the space. */
  shouldReclaim(ledger: Ledger): boolean {
    if (this.#unreclaimedBytes < this.#keptBytes(ledger) / 2) return false;
    this.#unreclaimedBytes = 0;
    return true;
  }

  /** Does one step's share of the work. Returns how far it has dropped the feeds that it touched. */
  async run(ledger: Ledger, draft: Draft): Promise<Position[]> {
    const { local } = ledger;
    if (local.loggedBytes - local.checkpointedBytes >= this.#retention.checkpointBytes)
      this.#checkpoint(ledger, draft);
    if (!this.#isDue) return [];
    const witnesses = WitnessRetention.of(ledger, this.holdings);
    let isInformed = true;
    for (const peer of witnesses?.peers ?? []) {
      await this.holdings.load(peer, draft);
      if (!(await this.holdings.infer(peer, maxInferredBytesPerStep))) isInformed = false;
    }
    const pass: Pass = { rowsLeft: maxRowsPerStep, dropped: [] };
    while (this.#isDue && pass.rowsLeft > 0) {
      // Starting after what is gone spares the store a walk over its tombstones.
      const gte = checkpointKey(this.#droppedThrough ?? 0);
      const [row] = await draft.page({ ...allCheckpoints, gte, reverse: false }, 1);
      const oldest = row && decodeCheckpoint(row[1]);
      this.#isDue = oldest !== undefined && this.#canDrop(oldest, ledger, witnesses);
      if (oldest && this.#isDue) await this.#drop(oldest, ledger, draft, pass);
    }
    this.#isDue ||= !isInformed;
    // What the dropped blocks showed of others' holdings cannot be inferred again.
    if (witnesses && pass.dropped.length > 0) await this.holdings.save(draft);
    return pass.dropped;
  }

  #canDrop(
    { loggedBytes, spent }: Checkpoint,
    ledger: Ledger,
    witnesses: WitnessRetention | undefined,
  ): boolean {
    const sinceBytes = ledger.local.loggedBytes - loggedBytes;
    const stored = spent.filter(({ feed, seq }) => seq > ledger.feeds.get(feed).dropped);
    if (ledger.isWitness) {
      const isFull = sinceBytes > this.#retention.witnessLogBytes;
      return stored.every((block) => witnesses?.witnessMayDrop(block, isFull));
    }
    const kept = this.#keptBytes(ledger) + (this.#log.isBeingRead ? graceBytes : 0);
    if (loggedBytes > this.#orderedThrough && sinceBytes <= kept) return false;
    return witnesses === undefined || stored.every((block) => witnesses.fullMemberMayDrop(block));
  }

  #keptBytes({ machine }: Ledger): number {
    return Math.max(this.#retention.logBytes, machine.dataBytes);
  }

  #checkpoint(ledger: Ledger, draft: Draft, keepsLast: boolean = awaitsUpgrade(ledger)): void {
    const { local, feeds, backlog, decidedSlot } = ledger;
    const spent = [...feeds.all].map(({ feed, seq }) => ({
      feed,
      seq: Math.max(0, Math.min(feeds.firstLive(feed, backlog), keepsLast ? seq : seq + 1) - 1),
    }));
    draft.set(
      checkpointKey(local.loggedBytes),
      encodeCheckpoint({ loggedBytes: local.loggedBytes, slot: decidedSlot, spent }),
    );
    local.checkpointedBytes = local.loggedBytes;
    this.#isDue = true;
  }

  /** Leaves the checkpoint in place if the budget runs out first. */
  async #drop(
    { loggedBytes, slot, spent }: Checkpoint,
    { local, feeds, announcements }: Ledger,
    draft: Draft,
    pass: Pass,
  ): Promise<void> {
    const deleteRows = async (range: KeyRange): Promise<void> => {
      for await (const page of pagesOf(draft, { ...range, reverse: false })) {
        for (const [key] of page) draft.set(key, null);
        pass.rowsLeft -= page.length;
      }
    };
    await deleteRows({
      gte: this.#droppedThrough === undefined ? allSlots.gte : slotKey(local.logStart),
      lt: slotKey(slot),
    });
    local.logStart = Math.max(local.logStart, slot);
    for (const { feed, seq } of spent) {
      const after = feeds.get(feed).dropped;
      if (after >= seq) continue;
      if (pass.rowsLeft <= 0) return;
      const dropped = Math.min(seq, after + pass.rowsLeft);
      if (dropped === feeds.get(feed).seq) await announcements.keep(feed, draft);
      for (let next = after + 1; next <= dropped; next++)
        draft.set(blockKey({ feed, seq: next }), null);
      pass.rowsLeft -= dropped - after;
      const receiptsAfter = (last: number): string =>
        outcomesKey({ feed, seq: Math.max(0, last - this.#retention.receiptBlocks) + 1 });
      await deleteRows({ gte: receiptsAfter(after), lt: receiptsAfter(dropped) });
      feeds.update(feed, { dropped });
      pass.dropped.push({ feed, seq: dropped });
      if (dropped < seq) return;
    }
    draft.set(checkpointKey(loggedBytes), null);
    this.#unreclaimedBytes += loggedBytes - (this.#droppedThrough ?? loggedBytes);
    this.#droppedThrough = loggedBytes;
  }
}
