import { assert } from '../base/assert.ts';
import { fromByteString, toByteString } from '../base/bytes.ts';
import { CannotRunError } from '../base/errors.ts';
import { prefixOf } from '../consensus/block.ts';
import type { Cut } from '../consensus/cut.ts';
import type { FeedId, Position, WritePosition } from '../consensus/ids.ts';
import { committed, type Outcome, rejected } from '../consensus/outcome.ts';
import { slotsAhead } from '../consensus/policy.ts';
import { decisionOf } from '../consensus/rules.ts';
import { forfeitEscrow } from '../machine/escrow.ts';
import { type Changes, execute, isOpenToAnyRole } from '../machine/execute.ts';
import type { Settled } from '../machine/gatekeeper.ts';
import { isDataKey, isRetryKey, schemaKey } from '../machine/keys.ts';
import { trait } from '../machine/outline.ts';
import type { PendingTransaction } from '../machine/pending.ts';
import { Schema } from '../machine/schema.ts';
import type { Transaction } from '../machine/transaction.ts';
import type { PendingBlock } from './backlog.ts';
import type { PendingWrite } from './contents.ts';
import type { RanBlock } from './decided.ts';
import type { Draft } from './draft.ts';
import { idOrderKey, outcomesKey, readRow, rejectionIndexKey, slotKey } from './layout.ts';
import type { Ledger } from './ledger.ts';
import { encodeOutcomes, placeOfParked, rejectionRows } from './outcome-rows.ts';
import type { Retention } from './retention.ts';
import { decodeSlot, encodeSlot } from './rows.ts';
import type { Cost } from './task-queue.ts';

// A larger slot is applied over several flushes. Each holds a prefix of an order that is final.
// Small steps also let their garbage die young, which keeps the heap from ballooning.
const maxOperationsPerStep = 5_000;
const maxBytesPerStep = 8 << 20;

/** Turns decisions into committed state, within one step. */
export class Committer {
  readonly ran: RanBlock[] = [];
  /** Whether `ran` says what each write changed. Only watchers need that, and it is most of a step's memory. */
  keepsChanges = true;
  readonly #ledger: Ledger;
  readonly #draft: Draft;
  readonly #retention: Retention;
  #operations = 0;
  #bytes = 0;

  constructor(ledger: Ledger, draft: Draft, retention: Retention) {
    this.#ledger = ledger;
    this.#draft = draft;
    this.#retention = retention;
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
      if (hasRun) await this.#noteDigest();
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
    ledger.obstacle = await ledger.sandbox().then(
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

  /** Lets a peer that stands at this slot be compared with this replica, however far it has gone since. */
  async #noteDigest(): Promise<void> {
    if (this.#ledger.isWitness) return;
    const key = slotKey(this.#ledger.decidedSlot);
    const slot = await readRow(this.#draft, key, decodeSlot);
    if (slot !== undefined)
      this.#draft.set(key, encodeSlot({ ...slot, digest: this.#ledger.data.digest }));
  }

  /** It awaits only what is not there at once: this is the hottest loop of a replica. */
  async #runBlock(block: PendingBlock): Promise<void> {
    const ledger = this.#ledger;
    const draft = this.#draft;
    const { feed, seq, writes } = block;
    const outcomes: Outcome[] = [];
    const kept: Changes[] = [];
    const settled: (readonly Settled[])[] = [];
    let origin = ledger.originOf(feed);
    for (const write of writes) {
      if (write.kind !== 'transaction') {
        outcomes.push(this.#runOther(write, block));
        if (write.kind !== 'barrier' && ledger.schema.isGuarded)
          await this.#reviewEscrow(write.kind === 'remove' ? write.member : undefined);
        origin = ledger.originOf(feed);
        continue;
      }
      ledger.busySlot = ledger.decidedSlot;
      if (ledger.isWitness) {
        // What it wrote before it learned that it is a witness is rejected, which takes no data to tell.
        if (origin.bar && ledger.isOwn(feed) && !isOpenToAnyRole(write.transaction))
          outcomes.push(rejected(origin.bar));
        continue;
      }
      const turn = { write, isFinal: true };
      const running = execute(write.transaction, draft, ledger.schema, origin, turn);
      const execution = running instanceof Promise ? await running : running;
      const { outcome, changes } = execution;
      if (execution.settled) settled[outcomes.length] = execution.settled;
      let newIds: string[] | undefined;
      // A short call may write much.
      if (write.traits & trait.runsCode)
        for (const value of changes.values()) this.#bytes += value?.length ?? 0;
      for (const [key, value] of changes) {
        if (isDataKey(key)) {
          const old = draft.get(key);
          ledger.data.replace(key, old instanceof Promise ? await old : old, value ?? undefined);
        } else if (isRetryKey(key)) {
          newIds ??= [];
          newIds.push(key);
        } else if (key === schemaKey) ledger.schema = Schema.decode(value);
        draft.set(key, value);
      }
      if (newIds) for (const newId of newIds) await this.#queueId(newId, changes);
      ledger.tentative.remove(write, changes);
      if (this.keepsChanges && running instanceof Promise) kept[outcomes.length] = changes;
      outcomes.push(outcome);
    }
    // A witness cannot say how a transaction ended, so it says nothing of that block.
    if (outcomes.length < writes.length) outcomes.length = 0;
    await this.report({ block, outcomes, changes: kept, settled });
    const { backlog, feeds, decidedSlot } = ledger;
    draft.set(
      outcomesKey(block),
      encodeOutcomes({ slot: decidedSlot, hashPrefix: prefixOf(block.hash), outcomes }),
    );
    backlog.shift(feed);
    feeds.update(feed, { applied: seq });
    feeds.hear(feed, decidedSlot);
    this.#operations += block.operations;
    this.#bytes += block.bytes;
  }

  /** Each new id pushes out the oldest. Counting, not time, makes every replica forget at the same write. */
  async #queueId(retryKey: string, changes: Changes): Promise<void> {
    const number = this.#ledger.ids++;
    this.#draft.set(idOrderKey(number), fromByteString(retryKey));
    if (number < this.#retention.ids) return;
    const oldestKey = idOrderKey(number - this.#retention.ids);
    const oldest = await this.#draft.get(oldestKey);
    if (oldest === undefined) return;
    this.#draft.set(oldestKey, null);
    this.#draft.set(toByteString(oldest), null);
    changes.set(toByteString(oldest), null);
  }

  /** After a change of members: one that has gone loses its escrow, and can be given none. */
  async #reviewEscrow(leaver: FeedId | undefined): Promise<void> {
    const { backlog, tentative, membership } = this.#ledger;
    for (const pending of backlog.transactions())
      if (pending.traits & trait.usesEscrow) tentative.invalidate(pending);
    if (leaver === undefined || !membership.departureOf(leaver)) return;
    const changes = await forfeitEscrow(this.#draft, leaver);
    for (const [key, value] of changes) this.#draft.set(key, value);
    tentative.noteCommitted(changes);
  }

  #runOther(write: Exclude<PendingWrite, PendingTransaction>, { feed }: Position): Outcome {
    const ledger = this.#ledger;
    // Whatever a removed member wrote afterwards ends alike, so that it can be told without being sent it.
    const departure = ledger.membership.departureOf(feed);
    if (write.kind === 'barrier') return departure ? rejected(departure.reason) : committed;
    const bars = [...ledger.backlog.writesByFeed.keys()].map(
      (writer) => [writer, ledger.barToWrite(writer)] as const,
    );
    const outcome = ledger.membership.apply(write, feed);
    ledger.saveMembership(this.#draft);
    for (const [writer, bar] of bars) {
      if (ledger.isWitness || ledger.barToWrite(writer) === bar) continue;
      for (const pending of ledger.backlog.transactionsOf(writer))
        ledger.tentative.invalidate(pending);
    }
    return outcome;
  }
}
