import { assert } from '../base/assert.ts';
import { CannotRunError } from '../base/errors.ts';
import { encodeReason } from '../base/reason.ts';
import { prefixOf } from '../consensus/block.ts';
import type { Cut } from '../consensus/cut.ts';
import type { FeedId, Position, WritePosition } from '../consensus/ids.ts';
import { slotsAhead } from '../consensus/policy.ts';
import { changesMembership } from '../consensus/records.ts';
import { decisionOf } from '../consensus/rules.ts';
import type { Changes, Settled } from '../machine/feature.ts';
import { trait } from '../machine/feature.ts';
import type { Outcome } from '../machine/outcome.ts';
import { committed } from '../machine/outcome.ts';
import type { WriteListener } from '../machine/state-machine.ts';
import type { Transaction } from '../machine/transaction.ts';
import type { PendingBlock } from './backlog.ts';
import type { Cost } from './cost.ts';
import type { RanBlock } from './decided.ts';
import type { Draft } from './draft.ts';
import { outcomesKey, readRow, rejectionIndexKey, slotKey } from './layout.ts';
import type { Ledger } from './ledger.ts';
import { encodeOutcomes, placeOfParked, rejectionRows } from './outcome-rows.ts';
import { decodeSlot, encodeSlot } from './rows.ts';

// A larger slot is applied over several flushes. Each holds a prefix of an order that is final.
// Small steps also let their garbage die young, which keeps the heap from ballooning.
const maxOperationsPerStep = 5_000;
const maxBytesPerStep = 8 << 20;

/** Turns decisions into committed state, within one step. */
export class Committer {
  readonly ran: RanBlock[] = [];

  readonly #ledger: Ledger;
  readonly #draft: Draft;

  #operations = 0;
  #bytes = 0;
  #roomForChanges = Number.POSITIVE_INFINITY;

  constructor(ledger: Ledger, draft: Draft) {
    this.#ledger = ledger;
    this.#draft = draft;
  }

  /** Whether `ran` says what each write changed. Only watchers need that, and it is most of a step's memory. */
  get keepsChanges(): boolean {
    return this.#roomForChanges > 0;
  }

  keepChangesUpTo(bytes: number): void {
    this.#roomForChanges = bytes;
  }

  /** What it has run. */
  get cost(): Cost {
    return { operations: this.#operations, bytes: this.#bytes };
  }

  /** Runs every slot that the ballots held here decide. False if some are left for the next step. */
  async advance(): Promise<boolean> {
    const ledger = this.#ledger;
    const isDecided = ({ feed, seq }: Position): boolean => seq <= ledger.feeds.get(feed).decided;
    for (let hasRun = false; ; ) {
      const block = ledger.backlog.next(isDecided);
      if (block !== undefined) {
        if (this.#operations >= maxOperationsPerStep || this.#bytes >= maxBytesPerStep)
          return false;
        await this.#runBlock(block);
        hasRun = true;
        continue;
      }
      if (hasRun) await this.#endSlot();
      hasRun = false;
      // A removed replica decides no more slots, so nothing would close those of later ballots.
      // It keeps only the slots that it may have voted in, as a fresh read can still ask for those.
      if (ledger.local.halt?.code === 'REMOVED' || ledger.membership.departureOf(ledger.self)) {
        ledger.ballots.truncate(ledger.decidedSlot + 1 + slotsAhead);
        return true;
      }
      // Only now is it known who the voters of the next slot are.
      const election = ledger.ballots.election(ledger.decidedSlot + 1, ledger.decidedCut);
      const cut = decisionOf(election, ledger.rule, ledger.quorums);
      if (cut === undefined) return true;
      if (!ledger.isWitness && ledger.backlog.runsCode(cut) && !(await this.#canRunCode()))
        return true;
      this.#decide(cut);
    }
  }

  /** Reports the outcomes of a block's writes, and keeps those of this replica's that were rejected. */
  async report(ran: RanBlock): Promise<void> {
    const ledger = this.#ledger;
    const { block, outcomes, settled = [] } = ran;
    this.ran.push(ran);
    for (const { parked, outcome } of settled.flatMap((some) => some ?? []))
      if (parked && ledger.isOwn(parked.feed))
        await this.#keepIfRejected(parked, outcome, placeOfParked(parked));
    if (!ledger.isOwn(block.feed) || outcomes.every((outcome) => outcome === committed)) return;
    for (const [index, outcome] of outcomes.entries()) {
      const write = block.writes[index];
      if (write?.kind === 'transaction') await this.#keepIfRejected(write, outcome, write);
    }
  }

  async #keepIfRejected(
    write: { readonly id: string; readonly transaction: Transaction },
    outcome: Outcome,
    position: WritePosition,
  ): Promise<void> {
    const { id } = write;
    // A repeat of an id, under a former identity or after the id was forgotten, is kept once.
    if (outcome.status !== 'rejected' || (await this.#draft.get(rejectionIndexKey(id)))) return;
    const { decidedSlot: slot, local } = this.#ledger;
    const rejection = { id, slot, reason: outcome.reason, transaction: write.transaction };
    for (const [key, value] of rejectionRows(rejection, position)) this.#draft.set(key, value);
    local.rejections++;
  }

  /** Asked before a slot begins, so that a replica without the engine stops between two. */
  async #canRunCode(): Promise<boolean> {
    const ledger = this.#ledger;
    ledger.obstacle = await ledger.machine.parts.sandbox().then(
      () => undefined,
      (error: unknown) => (error instanceof CannotRunError ? error : Promise.reject(error)),
    );
    return ledger.obstacle === undefined;
  }

  #decide(cut: Cut): void {
    const ledger = this.#ledger;
    const slot = ledger.decidedSlot + 1;
    const spans = cut.heads.map((head) => {
      assert(ledger.backlog.find(head)?.hash === head.hash, 'a decided cut ends on pending blocks');
      return { feed: head.feed, after: ledger.feeds.get(head.feed).decided, through: head.seq };
    });
    for (const { feed, through } of spans) ledger.feeds.update(feed, { decided: through });
    ledger.decidedSlot = slot;
    ledger.decidedCut = cut.id;
    ledger.ballots.close(slot);
    ledger.feeds.closeSlot(slot);
    this.#draft.set(slotKey(slot), encodeSlot({ slot, cut: cut.id, spans, digest: undefined }));
  }

  async #endSlot(): Promise<void> {
    const { machine, backlog, tentative, isWitness, decidedSlot } = this.#ledger;
    if (await machine.endSlot(this.#draft))
      for (const pending of backlog.transactions()) tentative.invalidate(pending);
    if (isWitness) return;
    // The digest lets a peer that stands at this slot be compared with this replica, however far it has gone since.
    const key = slotKey(decidedSlot);
    const slot = await readRow(this.#draft, key, decodeSlot);
    if (slot !== undefined)
      this.#draft.set(key, encodeSlot({ ...slot, digest: this.#ledger.stateDigest }));
  }

  async #runBlock(block: PendingBlock): Promise<void> {
    const ledger = this.#ledger;
    const draft = this.#draft;
    const { feed, seq, writes } = block;
    const { machine, tentative } = ledger;
    const kept: Changes[] = [];
    const settled: (readonly Settled[])[] = [];
    const bars = writes.some(changesMembership) ? this.#barsOfWriters() : undefined;
    if (writes.some(({ kind }) => kind === 'transaction')) ledger.busySlot = ledger.decidedSlot;
    const listener: WriteListener = {
      keepsData: () => !ledger.isWitness,
      isOwn: ledger.isOwn(feed),
      onTransaction: (write, execution, isBlind) => {
        const { changes } = execution;
        if (execution.settled) settled[write.index] = execution.settled;
        tentative.remove(write, changes);
        if (isBlind) return;
        // A short patch, or a short call, may write much.
        let bytes = 0;
        for (const value of changes.values())
          if (value && !write.contains(value)) bytes += value.length;
        this.#bytes += bytes;
        this.#roomForChanges -= bytes;
        if (this.keepsChanges) kept[write.index] = changes;
      },
      onMembership: (freed) => {
        ledger.saveMembership(draft);
        tentative.noteCommitted(freed);
      },
    };
    const outcomes = await machine.run(block, draft, listener);
    if (bars && !ledger.isWitness) this.#reviewPending(bars);
    // A witness cannot say how a transaction ended, so it says nothing of that block.
    if (outcomes.length < writes.length) outcomes.length = 0;
    await this.report({ block, outcomes, changes: kept, settled });
    const { backlog, feeds, decidedSlot } = ledger;
    const row = encodeOutcomes({ slot: decidedSlot, hashPrefix: prefixOf(block.hash), outcomes });
    draft.set(outcomesKey(block), row);
    machine.noteOutcomes(row);
    backlog.shift(feed);
    feeds.update(feed, { applied: seq });
    feeds.hear(feed, decidedSlot);
    this.#operations += block.operations;
    this.#bytes += block.bytes;
  }

  #barsOfWriters(): Map<FeedId, string | undefined> {
    const ledger = this.#ledger;
    return new Map(
      [...ledger.backlog.writesByFeed.keys()].map((feed) => {
        const bar = ledger.barToWrite(feed);
        return [feed, bar && encodeReason(bar)];
      }),
    );
  }

  /** After a change of members, has the pending writes run again whose writer stands otherwise, or that debit to another. */
  #reviewPending(before: ReadonlyMap<FeedId, string | undefined>): void {
    const { backlog, tentative, catalog } = this.#ledger;
    for (const [feed, bar] of this.#barsOfWriters()) {
      const isChanged = bar !== before.get(feed);
      if (!isChanged && catalog.isEmpty) continue;
      for (const pending of backlog.transactionsOf(feed))
        if (isChanged || pending.traits & trait.debits) tentative.invalidate(pending);
    }
  }
}
