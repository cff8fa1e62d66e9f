import { Verifier } from '../base/crypto.ts';
import { ForkError, LimitError, ProtocolError } from '../base/errors.ts';
import { formatBytes, limits } from '../base/limits.ts';
import type { RowSource } from '../base/range.ts';
import type { Block } from '../consensus/block.ts';
import { type FeedId, feedIdOf, type Position } from '../consensus/ids.ts';
import { type Ballot, spaceIdOf } from '../consensus/records.ts';
import { storedHash } from './blocks.ts';
import { type Contents, checkEdition, decodeContents } from './contents.ts';
import type { Ledger } from './ledger.ts';

/** A fork that was seen here, in a known feed. */
export class FeedForkError extends ForkError {
  feed: FeedId | undefined;
}

export function forkError(feed: FeedId, author: string, seq: number): ForkError {
  const message = `There are two versions of ${author}'s history, at or before its block ${seq}: it was rolled back or copied. Neither is thrown away. Choose a replica that has the version to keep, and run \`quorate repair ADDRESS\` with its address on those that have the other.`;
  return Object.assign(new FeedForkError(message), { feed });
}

export function splitDecisionError(both: string, slot: number): ForkError {
  return new ForkError(
    `${both} have decided slot ${slot} differently, so some voter was copied or rolled back. Choose the history to keep, and run \`quorate repair ADDRESS\` on each replica that has the other.`,
  );
}

/** Checks blocks from peers and lets them through in causal order. The early ones wait here. */
export class Inbox {
  readonly #ledger: Ledger;
  readonly #onDropped: () => void;
  readonly #waiting = new Map<FeedId, Map<number, Block>>();
  readonly #authentic = new WeakSet<Block>();
  #waitingBytes = 0;

  constructor(ledger: Ledger, onDropped: () => void) {
    this.#ledger = ledger;
    this.#onDropped = onDropped;
  }

  get waitingBytes(): number {
    return this.#waitingBytes;
  }

  /** A block that is held already is skipped, but not before it is known to be the same one. */
  async compareWithHeld(blocks: readonly Block[], rows: RowSource): Promise<void> {
    const { feeds, roster } = this.#ledger;
    const lastHeld = new Map<FeedId, Block>();
    for (const block of blocks)
      if (feeds.holds(block) && block.seq > (lastHeld.get(block.feed)?.seq ?? 0))
        lastHeld.set(block.feed, block);
    for (const block of lastHeld.values()) {
      if (((await storedHash(rows, feeds.get(block.feed), block.seq)) ?? block.hash) === block.hash)
        continue;
      const author = roster.verifierOf(block.feed);
      throw author && block.isSignedBy(author)
        ? this.#fork(block)
        : this.#refuse(block, 'its signature is wrong');
    }
  }

  /**
   * Hands `append` every block that can go in now. If one is bad, this throws; the blocks let
   * through before it stand, and the others are dropped, to come again in a later sync.
   */
  receive(blocks: readonly Block[], append: (block: Block, contents: Contents) => void): void {
    const othersWait = this.#waitingBytes > 0;
    try {
      for (const block of blocks) this.#park(block);
      for (let moved = true; moved; ) {
        moved = false;
        for (const feed of this.#waiting.keys()) {
          for (let block = this.#nextReady(feed); block; block = this.#nextReady(feed)) {
            append(block, this.#check(block));
            this.#unpark(block);
            moved = true;
          }
        }
      }
      if (this.#waitingBytes > limits.maxWaitingBytes) {
        throw new LimitError(
          `More than ${formatBytes(limits.maxWaitingBytes)} of blocks arrived ahead of those that they follow. Sync again.`,
        );
      }
    } catch (error) {
      this.#waiting.clear();
      this.#waitingBytes = 0;
      if (othersWait) this.#onDropped();
      throw error;
    }
  }

  #park(block: Block): void {
    if (this.#ledger.feeds.holds(block)) return;
    const ofFeed = this.#waiting.get(block.feed) ?? new Map<number, Block>();
    this.#waitingBytes += block.bytes.length - (ofFeed.get(block.seq)?.bytes.length ?? 0);
    this.#waiting.set(block.feed, ofFeed.set(block.seq, block));
  }

  #unpark(block: Block): void {
    const ofFeed = this.#waiting.get(block.feed);
    ofFeed?.delete(block.seq);
    if (ofFeed?.size === 0) this.#waiting.delete(block.feed);
    this.#waitingBytes -= block.bytes.length;
  }

  #nextReady(feed: FeedId): Block | undefined {
    const { feeds } = this.#ledger;
    const block = this.#waiting.get(feed)?.get(feeds.get(feed).seq + 1);
    return block?.follows.every((position) => feeds.holds(position)) ? block : undefined;
  }

  /** Changes nothing in the ledger, so a bad block leaves no trace. */
  #check(block: Block): Contents {
    const { feeds, roster, self } = this.#ledger;
    if (!this.#isAuthentic(block, roster.verifierOf(block.feed) ?? this.#newcomerOf(block))) {
      throw this.#refuse(block, 'its signature is wrong');
    }
    const head = feeds.get(block.feed);
    // Only this replica writes its feed, so a block of it that is new here came from a twin.
    if (block.previous !== head.hash || block.feed === self) throw this.#fork(block);
    if (block.clock <= head.clock || block.clock > feeds.clock + 1) {
      throw this.#refuse(block, 'its clock is out of order');
    }
    const contents = decodeContents(block);
    checkEdition(contents, this.#ledger.software);
    if (contents.genesis && feeds.clock > 0) throw this.#refuse(block, 'it founds the space again');
    const { loan } = contents;
    if (loan && block.feed !== (loan.isReturned ? loan.holder : loan.seat))
      throw this.#refuse(block, 'it hands over a seat that is not its own');
    for (const ballot of contents.ballots) this.#checkBallot(ballot, block);
    return contents;
  }

  /**
   * Two kinds of block are signed by no known member: the founder's first, which the space's id
   * vouches for, and a restored replica's first, which its predecessor does.
   */
  #newcomerOf(block: Block): Verifier {
    const { space, roster } = this.#ledger;
    const [record] = block.seq === 1 ? block.decodeRecords() : [];
    if (
      (record?.kind === 'genesis' || record?.kind === 'admit') &&
      feedIdOf(record.publicKey) === block.feed
    ) {
      const isVouchedFor =
        record.kind === 'genesis'
          ? spaceIdOf(record) === space
          : roster.hasVouched({ ...record, signature: record.voucher });
      if (isVouchedFor) return new Verifier(record.publicKey);
    }
    throw this.#refuse(block, 'its author is not a member of this space');
  }

  /** Checks one signature for a whole run of blocks: the last, whose chain of hashes covers the rest. */
  #isAuthentic(block: Block, author: Verifier): boolean {
    if (this.#authentic.has(block)) return true;
    const run = [block];
    for (let last = block; ; run.push(last)) {
      const next = this.#waiting.get(block.feed)?.get(last.seq + 1);
      if (next?.previous !== last.hash) break;
      last = next;
    }
    // If the last is bad, halving finds the good blocks before it.
    for (let length = run.length; length > 0; length >>= 1) {
      if (!run[length - 1]?.isSignedBy(author)) continue;
      for (const covered of run.slice(0, length)) this.#authentic.add(covered);
      return true;
    }
    return false;
  }

  #checkBallot(ballot: Ballot, block: Block): void {
    const { feeds, backlog } = this.#ledger;
    // A seat that was lent may have been with this author; whether it was then is for the author to know.
    if (ballot.seat !== block.feed && this.#ledger.loans.of(ballot.seat) === undefined)
      throw this.#refuse(block, "it votes from another member's seat");
    if (ballot.kind !== 'vote') return;
    for (const head of ballot.cut.heads) {
      if (!feeds.holds(head))
        throw this.#refuse(block, 'it votes for blocks that it does not follow');
      const hasRun = head.seq <= feeds.get(head.feed).applied;
      if (!hasRun && backlog.find(head)?.hash !== head.hash) throw this.#fork(head);
    }
  }

  #fork({ feed, seq }: Position): ForkError {
    return forkError(feed, this.#ledger.nameOf(feed), seq);
  }

  #refuse({ feed, seq }: Position, why: string): ProtocolError {
    return new ProtocolError(`Block ${seq} of ${this.#ledger.nameOf(feed)} was refused: ${why}.`);
  }
}
