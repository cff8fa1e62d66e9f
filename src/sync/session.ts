import {
  ClosedError,
  errorFromCode,
  messageOf,
  ProtocolError,
  QuorateError,
  UnreachableError,
} from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { type Deferred, deferred } from '../base/waiting.ts';
import type { Block } from '../protocol/block.ts';
import type { FeedId, Position } from '../protocol/ids.ts';
import { forkError } from '../replica/inbox.ts';
import type { Replica } from '../replica/replica.ts';
import {
  type AddressHint,
  type AnnouncedHead,
  bytesOf,
  decodeFrame,
  encodeFrame,
  type Frame,
  hashPrefixBytes,
} from './frames.ts';
import type { Link } from './link.ts';
import { Outbox, windowBytes } from './outbox.ts';

/** Two replicas that keep writing always have news, so an exchange cannot wait for silence for ever. */
const maxExchangeRounds = 32;
const creditEveryBytes = windowBytes / 4;

/**
 * Keeps this replica and one member in sync for as long as the link lasts. The two ends are alike:
 * each says what it holds, then sends what the other lacks, now and as it comes.
 */
export class Session {
  readonly peer: FeedId;
  /** Resolves when the session is over; with no error if either end closed it in good order. */
  readonly ended: Promise<QuorateError | undefined>;
  sentBlocks = 0;
  receivedBlocks = 0;
  readonly #replica: Replica;
  readonly #link: Link;
  readonly #outbox: Outbox;
  readonly #onAddresses: ((hints: readonly AddressHint[]) => void) | undefined;
  readonly #end = deferred<QuorateError | undefined>();
  readonly #greeted = deferred();
  readonly #cleanUps: (() => void)[] = [];
  /** What the peer held at its hello and this replica does not yet. Undefined before the hello. */
  #news: Position[] | undefined;
  #hasMet = false;
  #lastStored: Promise<void> = Promise.resolve();
  #unstoredBytes = 0;
  #uncreditedBytes = 0;
  #answer: Deferred<void> | undefined;
  #isAnswering = false;
  #isOver = false;

  constructor(
    replica: Replica,
    link: Link,
    peer: FeedId,
    onAddresses?: (hints: readonly AddressHint[]) => void,
  ) {
    this.peer = peer;
    this.ended = this.#end.promise;
    this.#replica = replica;
    this.#link = link;
    this.#onAddresses = onAddresses;
    this.#outbox = new Outbox(replica.log, (blocks) => {
      this.sentBlocks += blocks.length;
      this.#send({ kind: 'blocks', blocks });
    });
    this.#guard(this.#converse());
  }

  /** Resolves when neither end has news, and each has stored what the other sent. */
  async exchange(): Promise<void> {
    const interrupted = this.ended.then((error) => {
      throw (
        error ??
        new UnreachableError(
          'The connection was closed before the sync was done. What arrived is kept; sync again.',
        )
      );
    });
    await Promise.race([this.#exchange(), interrupted]);
  }

  shareAddresses(hints: readonly AddressHint[]): void {
    if (hints.length > 0) this.#send({ kind: 'addresses', hints });
  }

  close(): void {
    this.#send({ kind: 'goodbye' });
    this.#finish(undefined);
  }

  async #exchange(): Promise<void> {
    await this.#greeted.promise;
    await this.#catchUp();
    for (let round = 0; round < maxExchangeRounds; round++) {
      const moved = this.sentBlocks + this.receivedBlocks;
      this.#answer = deferred();
      this.#send({ kind: 'ask' });
      await this.#answer.promise;
      await this.#catchUp();
      if (this.sentBlocks + this.receivedBlocks === moved) return;
    }
  }

  /** Stores what has arrived, lets the replica act on it, and sends whatever came of that. */
  async #catchUp(): Promise<void> {
    await this.#lastStored;
    await this.#replica.settle();
    await this.#outbox.drain();
  }

  async #converse(): Promise<void> {
    const replica = this.#replica;
    this.#cleanUps.push(
      replica.observe({ onBlocks: () => this.#passOnNews(), onEnd: (error) => this.#fail(error) }),
    );
    const heads = [...replica.log.heads.values()];
    this.#send({
      kind: 'hello',
      heads: heads.map(({ feed, seq, hash }) => ({
        feed,
        seq,
        hashPrefix: hash.slice(0, 2 * hashPrefixBytes),
      })),
    });
    while (!this.#isOver) await this.#handle(decodeFrame(await this.#link.receive()));
  }

  async #handle(frame: Frame): Promise<void> {
    if (frame.kind === 'goodbye') return this.#finish(frame.error && this.#quotePeer(frame.error));
    if (this.#news === undefined) {
      if (frame.kind === 'hello') return this.#takeHello(frame.heads);
    } else if (frame.kind === 'blocks') return this.#takeBlocks(frame.blocks);
    else if (frame.kind === 'credit') return this.#outbox.credit(frame.bytes);
    else if (frame.kind === 'addresses') return this.#onAddresses?.(frame.hints);
    else if (frame.kind === 'answer') return this.#answer?.resolve();
    else if (frame.kind === 'ask')
      return this.#isAnswering ? undefined : this.#guard(this.#giveAnswer());
    throw new ProtocolError(`The peer sent "${frame.kind}" out of turn.`);
  }

  async #takeHello(heads: readonly AnnouncedHead[]): Promise<void> {
    const { log, self } = this.#replica;
    for (const head of heads) {
      const isForked = log.holds(head)
        ? !(await log.hashAt(head)).startsWith(head.hashPrefix)
        : head.feed === self;
      if (isForked) throw forkError(this.#replica.nameOf(head.feed), head.seq);
      this.#outbox.notePeerHolds(head);
    }
    this.#news = [...heads];
    this.#passOnNews();
    this.#greeted.resolve();
  }

  #takeBlocks(blocks: readonly Block[]): void {
    const bytes = bytesOf(blocks);
    this.#unstoredBytes += bytes;
    if (blocks.length === 0 || this.#unstoredBytes > windowBytes + limits.maxFrameBytes) {
      throw new ProtocolError(
        'The peer sent blocks faster than it was allowed to, or a frame with none.',
      );
    }
    this.receivedBlocks += blocks.length;
    for (const block of blocks) {
      this.#outbox.notePeerHolds(block);
      for (const position of block.follows) this.#outbox.notePeerHolds(position);
    }
    this.#lastStored = this.#replica.receive(blocks).then(() => {
      this.#unstoredBytes -= bytes;
      this.#uncreditedBytes += bytes;
      if (this.#uncreditedBytes < creditEveryBytes) return;
      this.#send({ kind: 'credit', bytes: this.#uncreditedBytes });
      this.#uncreditedBytes = 0;
    });
    this.#guard(this.#lastStored);
  }

  async #giveAnswer(): Promise<void> {
    this.#isAnswering = true;
    await this.#catchUp();
    this.#isAnswering = false;
    this.#send({ kind: 'answer' });
  }

  #passOnNews(): void {
    if (this.#news === undefined || this.#isOver) return;
    this.#guard(this.#outbox.drain());
    if (this.#hasMet) return;
    // Voting starts only when the peer's news is in, so that two that meet back the same cut.
    this.#news = this.#news.filter((head) => !this.#replica.log.holds(head));
    this.#hasMet = this.#news.length === 0;
    if (this.#hasMet) this.#cleanUps.push(this.#replica.meet(this.peer));
  }

  #send(frame: Frame): void {
    if (!this.#isOver) this.#link.send(encodeFrame(frame));
  }

  #guard(work: Promise<unknown>): void {
    work.catch((error: unknown) => this.#fail(error));
  }

  #fail(cause: unknown): void {
    const error =
      cause instanceof QuorateError
        ? cause
        : new ProtocolError(`The session failed: ${messageOf(cause)}`, { cause });
    this.#send({ kind: 'goodbye', error: error instanceof ClosedError ? undefined : error });
    this.#finish(error);
  }

  /** The peer's storage trouble must not read as this replica's. */
  #quotePeer({ code, message }: QuorateError): QuorateError {
    const quote = `${this.#replica.nameOf(this.peer)} ended the sync: ${message}`;
    return code === 'STORAGE' ? new UnreachableError(quote) : errorFromCode(code, quote);
  }

  #finish(error: QuorateError | undefined): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#outbox.close();
    this.#link.close();
    for (const cleanUp of this.#cleanUps) cleanUp();
    this.#end.resolve(error);
  }
}
