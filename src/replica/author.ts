import { assert } from '../base/assert.ts';
import type { Signer } from '../base/crypto.ts';
import { Block } from '../consensus/block.ts';
import type { Position, WritePosition } from '../consensus/ids.ts';
import type { Loan } from '../consensus/loans.ts';
import type { Ballot, FeedRecord, Genesis, Write } from '../consensus/records.ts';
import type { Announcement } from '../consensus/software.ts';
import type { PendingWrite } from '../machine/pending.ts';
import type { OrderKey } from '../machine/versions.ts';
import { type Contents, moveInto } from './contents.ts';
import type { Ledger } from './ledger.ts';

// A block is sent, held and applied whole, so it is closed well below what a reader accepts.
const targetBlockBytes = 256 << 10;
const targetBlockRecords = 2_048;

/** Appends to this replica's own feed. No other block may be appended while one is open here. */
export class Author {
  readonly #ledger: Ledger;
  readonly #signer: Signer;
  readonly #append: (block: Block, contents: Contents) => void;
  #records: Write[] = [];
  #writes: PendingWrite[] = [];
  #bytes = 0;

  constructor(ledger: Ledger, signer: Signer, append: (block: Block, contents: Contents) => void) {
    this.#ledger = ledger;
    this.#signer = signer;
    this.#append = append;
  }

  /** Where the next write will stand: after everything held here. */
  get nextPlace(): OrderKey & WritePosition {
    const { feeds, self } = this.#ledger;
    return {
      clock: feeds.clock + 1,
      feed: self,
      seq: feeds.get(self).seq + 1,
      index: this.#writes.length,
    };
  }

  /** Adds a write to the open block, and returns its position. */
  write(record: Write, write: PendingWrite): WritePosition {
    const position = write.kind === 'transaction' ? write : this.nextPlace;
    this.#records.push(record);
    this.#writes.push(write);
    if (record.kind === 'transaction') this.#bytes += record.bytes.length;
    if (this.#bytes >= targetBlockBytes || this.#writes.length >= targetBlockRecords)
      this.closeBlock();
    return position;
  }

  closeBlock(): void {
    if (this.#writes.length === 0) return;
    moveInto(this.#seal(this.#records, { writes: this.#writes, ballots: [] }), this.#writes);
    this.#records = [];
    this.#writes = [];
    this.#bytes = 0;
  }

  /** Ballots get a block of their own: a vote names the hashes of the blocks that it is for. */
  cast(ballots: readonly Ballot[]): void {
    if (ballots.length > 0) this.#seal(ballots, { writes: [], ballots });
  }

  /** The ballots that this replica cast from the seat all come before it in the feed. */
  handOver(loan: Loan): void {
    this.closeBlock();
    this.#seal([{ kind: 'loan', ...loan }], { loan, writes: [], ballots: [] });
  }

  announce(announcement: Announcement): void {
    this.closeBlock();
    this.#seal([], { writes: [], ballots: [] }, announcement);
  }

  found(genesis: Genesis): void {
    this.#seal([genesis], { genesis, writes: [], ballots: [] });
  }

  #seal(
    records: readonly FeedRecord[],
    contents: Contents,
    announcement: Announcement = this.#ledger.software,
  ): Block {
    const { feeds, self } = this.#ledger;
    assert(this.#ledger.halt === undefined, 'a replica that has halted signs nothing');
    const follows: Position[] = [];
    for (const { feed, seq, followed } of feeds.all) {
      if (feed === self || seq <= followed) continue;
      follows.push({ feed, seq });
    }
    const { clock, seq } = this.nextPlace;
    const header = {
      feed: self,
      seq,
      clock,
      previous: feeds.get(self).hash,
      follows,
      announcement,
    };
    const block = Block.sign(header, records, this.#signer);
    this.#append(block, contents);
    return block;
  }
}
