import type { Signer } from '../base/crypto.ts';
import { RejectedError } from '../base/errors.ts';
import type { RowSource } from '../base/range.ts';
import type { Block } from '../protocol/block.ts';
import { castBallots, type Voter } from '../protocol/policy.ts';
import { PendingTransaction } from '../state/tentative.ts';
import type { Transaction } from '../state/transaction.ts';
import { Author } from './author.ts';
import { Committer } from './commit.ts';
import type { Contents } from './contents.ts';
import { Draft } from './draft.ts';
import type { Ledger } from './ledger.ts';
import type { Fate, Receipts } from './receipts.ts';

/** One turn of the replica's loop: everything that will share one flush. */
export class Step {
  readonly ledger: Ledger;
  readonly receipts: Receipts;
  readonly draft: Draft;
  readonly author: Author;
  readonly committer: Committer;
  /** The blocks appended, in causal order. */
  readonly blocks: Block[] = [];

  constructor(ledger: Ledger, receipts: Receipts, store: RowSource, signer: Signer) {
    this.ledger = ledger;
    this.receipts = receipts;
    this.draft = new Draft(store);
    this.author = new Author(ledger, signer, (block, contents) => this.append(block, contents));
    this.committer = new Committer(ledger, this.draft);
  }

  append(block: Block, contents: Contents): void {
    this.ledger.append(block, contents, this.draft);
    this.blocks.push(block);
  }

  /** Records a local transaction, unless it already fails here, or its id has been seen. */
  async submit(transaction: Transaction, bytes: Uint8Array): Promise<Fate> {
    const earlier = transaction.id === undefined ? undefined : await this.find(transaction.id);
    if (earlier !== undefined) return earlier;
    const pending = new PendingTransaction(transaction, this.author.nextPlace);
    const outcome = await this.ledger.tentative.append(pending, this.draft);
    if (outcome.status === 'rejected') throw new RejectedError(outcome.reason);
    this.author.write({ kind: 'transaction', bytes }, pending);
    return this.receipts.follow(pending.id);
  }

  async find(id: string): Promise<Fate | undefined> {
    await this.ledger.tentative.settle(this.draft);
    return this.receipts.find(id, this.ledger, this.draft);
  }

  /** A joiner has caught up once it holds its own admission, which follows all that its inviter had. */
  announceReady(): void {
    const { feeds, roster, self } = this.ledger;
    if (feeds.get(self).seq > 0 || roster.get(self) === undefined) return;
    this.author.write({ kind: 'ready' }, { kind: 'ready' });
  }

  /** Votes and commits until neither has more to do. False if decided writes are left to run. */
  async elect(voter: Voter): Promise<boolean> {
    this.author.closeBlock();
    while (await this.committer.advance()) {
      const ballots = castBallots(this.ledger, voter);
      if (ballots.length === 0) return true;
      this.author.cast(ballots);
    }
    return false;
  }
}
