import { assert } from '../base/assert.ts';
import { fromByteString } from '../base/bytes.ts';
import type { Cut } from '../protocol/cut.ts';
import { formatWriteId, type Position } from '../protocol/ids.ts';
import { committed, type Outcome } from '../protocol/outcome.ts';
import { decisionOf } from '../protocol/rules.ts';
import { type Changes, execute } from '../state/execute.ts';
import { isDataKey } from '../state/keys.ts';
import type { PendingTransaction } from '../state/tentative.ts';
import type { Transaction } from '../state/transaction.ts';
import type { PendingBlock } from './backlog.ts';
import type { PendingWrite } from './contents.ts';
import type { Draft } from './draft.ts';
import { outcomesKey, rejectionIndexKey, rejectionKey, slotKey } from './layout.ts';
import type { Ledger } from './ledger.ts';
import { encodeOutcomes, encodeRejection, encodeSlot } from './rows.ts';

// A larger slot is applied over several flushes. Each holds a prefix of an order that is final.
const maxOperationsPerStep = 50_000;
const maxBytesPerStep = 8 << 20;

/** A write that has just become final. */
export interface Decided {
  readonly id: string;
  readonly outcome: Outcome;
  readonly transaction?: Transaction;
  readonly changes?: Changes;
}

/** Turns decisions into committed state, within one step. */
export class Committer {
  readonly decided: Decided[] = [];
  readonly #ledger: Ledger;
  readonly #draft: Draft;
  #operations = 0;
  #bytes = 0;

  constructor(ledger: Ledger, draft: Draft) {
    this.#ledger = ledger;
    this.#draft = draft;
  }

  /** Runs every slot that the ballots held here decide. False if some are left for the next step. */
  async advance(): Promise<boolean> {
    const ledger = this.#ledger;
    const isDecided = ({ feed, seq }: Position): boolean => seq <= ledger.feeds.get(feed).decided;
    for (;;) {
      const block = ledger.backlog.next(isDecided);
      if (block !== undefined) {
        if (this.#operations >= maxOperationsPerStep || this.#bytes >= maxBytesPerStep)
          return false;
        await this.#runBlock(block);
        continue;
      }
      // Only now is it known who the voters of the next slot are.
      const election = ledger.ballots.election(ledger.decidedSlot + 1, ledger.decidedCut);
      const cut = decisionOf(election, ledger.rule, ledger.quorums);
      if (cut === undefined) return true;
      this.#decide(cut);
    }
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
    this.#draft.set(slotKey(slot), encodeSlot({ slot, cut: cut.id, spans }));
  }

  async #runBlock(block: PendingBlock): Promise<void> {
    const { feed, seq, writes } = block;
    const outcomes: Outcome[] = [];
    for (const write of writes) {
      const decided =
        write.kind === 'transaction'
          ? await this.#runTransaction(write)
          : {
              id: formatWriteId({ feed, seq, index: outcomes.length }),
              outcome: this.#runOther(write, block),
            };
      outcomes.push(decided.outcome);
      this.decided.push(decided);
    }
    this.#draft.set(outcomesKey(block), encodeOutcomes(this.#ledger.decidedSlot, outcomes));
    this.#ledger.backlog.shift(feed);
    this.#ledger.feeds.update(feed, { applied: seq });
    this.#operations += block.operations;
    this.#bytes += block.bytes;
  }

  async #runTransaction(pending: PendingTransaction): Promise<Decided> {
    const { id, transaction } = pending;
    const { outcome, changes } = await execute(transaction, this.#draft);
    for (const [key, value] of changes) {
      if (isDataKey(key))
        this.#ledger.data.replace(key, await this.#draft.get(key), value ?? undefined);
      this.#draft.set(key, value);
    }
    this.#ledger.tentative.remove(pending, changes);
    if (outcome.status === 'rejected' && pending.feed === this.#ledger.self)
      this.#keepRejected(pending, outcome.reason);
    return { id, outcome, transaction, changes };
  }

  #runOther(write: Exclude<PendingWrite, PendingTransaction>, { feed }: Position): Outcome {
    if (write.kind === 'barrier') return committed;
    const { membership } = this.#ledger;
    const outcome = write.kind === 'admit' ? membership.admit(write) : membership.markReady(feed);
    this.#ledger.saveMembership(this.#draft);
    return outcome;
  }

  #keepRejected(pending: PendingTransaction, reason: string): void {
    const { id, transaction } = pending;
    const slot = this.#ledger.decidedSlot;
    const key = rejectionKey(slot, pending);
    this.#draft.set(key, encodeRejection({ id, slot, reason, transaction }));
    this.#draft.set(rejectionIndexKey(id), fromByteString(key));
    this.#ledger.rejections++;
  }
}
