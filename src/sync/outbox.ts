import type { CancelTimer, Environment } from '../base/environment.ts';
import { type Deferred, deferred } from '../base/waiting.ts';
import type { Block } from '../consensus/block.ts';
import type { FeedId, Position } from '../consensus/ids.ts';
import type { BlockLog } from '../replica/block-log.ts';
import { coalesceMs } from '../replica/coalescing.ts';
import type { Span } from '../replica/rows.ts';
import { bytesOf } from './frames.ts';
import { Withholding } from './relaying.ts';

/** How many bytes of blocks may be on their way. It bounds both ends' memory, whoever is slower. */
export const windowBytes: number = 4 << 20;
const targetFrameBytes = 512 << 10;
const targetFrameBlocks = 2_048;
/** News of no more blocks than this is sent from memory, in the same turn. */
const fewBlocks = 64;

interface Carrier {
  sendBlocks(blocks: Block[], isCatchingUp: boolean): void;
  /** Resolves once the peer has installed it, and has said what it then holds. */
  sendSnapshot(): Promise<void>;
  /** Whether a peer that holds nothing is to be spared the log. */
  startsFromSnapshot(): boolean;
  fail(error: unknown): void;
}

/** Sends one peer the blocks that it lacks, in causal order, no faster than it stores them. */
export class Outbox {
  readonly #log: BlockLog;
  readonly #environment: Environment;
  readonly #carrier: Carrier;
  readonly #peerHolds = new Map<FeedId, number>();
  readonly #withholding: Withholding;
  #bytesInFlight = 0;
  #credited: Deferred<void> | undefined;
  #current: Promise<void> = Promise.resolve();
  #next: Promise<void> | undefined;
  #cancelWait: CancelTimer | undefined;
  #isPassing = false;
  #isNextWhole = false;
  /** Set when blocks that the pass under way has left out are wanted after all. */
  #shouldStartOver = false;
  /** Until the end of the first pass, which sends what the peer missed while the two were apart. */
  #isCatchingUp = true;
  #isClosed = false;

  constructor(log: BlockLog, environment: Environment, carrier: Carrier) {
    this.#log = log;
    this.#environment = environment;
    this.#carrier = carrier;
    this.#withholding = new Withholding(
      environment,
      (feed) => this.#heldOf(feed),
      () => this.drain().catch(carrier.fail),
    );
  }

  notePeerHolds({ feed, seq }: Position): void {
    if (seq > this.#heldOf(feed)) this.#peerHolds.set(feed, seq);
  }

  /** The peer gets these feeds from their authors. */
  noteDirect(heads: readonly Position[]): void {
    for (const head of heads) this.notePeerHolds(head);
    if (this.#isClosed) return;
    const hasShrunk = this.#withholding.setFeeds(heads.map(({ feed }) => feed));
    this.#shouldStartOver ||= hasShrunk;
  }

  isDirect(feed: FeedId): boolean {
    return this.#withholding.covers(feed);
  }

  credit(bytes: number): void {
    this.#bytesInFlight = Math.max(0, this.#bytesInFlight - bytes);
    this.#credited?.resolve();
  }

  /** Resolves once every block that is on disk now has been sent. */
  drain(): Promise<void> {
    this.#isNextWhole = true;
    this.#shouldStartOver = true;
    return this.#pass();
  }

  /** Sends what the peer is not about to get from elsewhere. */
  passOnNews(): void {
    this.#cancelWait?.();
    this.#cancelWait = undefined;
    if (this.#next !== undefined || this.#isClosed) return;
    const spans = this.#missing(false);
    if (!this.#isCatchingUp && (spans.length === 0 || this.#sendAtOnce(spans))) return;
    this.#pass().catch(this.#carrier.fail);
  }

  /** Leaves a moment for more news to share the message. */
  passOnNewsSoon(): void {
    this.#cancelWait ??= this.#environment.after(coalesceMs, () => this.passOnNews());
  }

  /** Sends what `passOnNewsSoon` holds, if anything. */
  hurry(): void {
    if (this.#cancelWait !== undefined) this.passOnNews();
  }

  close(): void {
    this.#cancelWait?.();
    this.#isClosed = true;
    this.#withholding.close();
    this.#credited?.resolve();
  }

  #heldOf(feed: FeedId): number {
    return this.#peerHolds.get(feed) ?? 0;
  }

  #missing(isWhole: boolean): Span[] {
    const spans = this.#log.spansBeyond((feed) => this.#heldOf(feed));
    return isWhole ? spans : spans.filter((span) => !this.#withholding.withholds(span));
  }

  /** Callers share a pass. */
  #pass(): Promise<void> {
    this.#next ??= this.#current.then(() => {
      const isWhole = this.#isNextWhole;
      this.#next = undefined;
      this.#isNextWhole = false;
      this.#isPassing = true;
      this.#current = this.#log
        .whileReading(() => this.#sendMissing(isWhole))
        .finally(() => {
          this.#isPassing = false;
        });
      return this.#current;
    });
    return this.#next;
  }

  #sendAtOnce(spans: readonly Span[]): boolean {
    const isFree = !this.#isPassing && this.#bytesInFlight < windowBytes;
    const blocks = isFree ? this.#log.readAtOnce(spans, fewBlocks) : undefined;
    if (blocks === undefined || bytesOf(blocks) > 2 * targetFrameBytes) return false;
    this.#send(blocks);
    return true;
  }

  async #sendMissing(isWhole: boolean): Promise<void> {
    while (!this.#isClosed) {
      this.#shouldStartOver = false;
      const spans = this.#missing(isWhole || this.#isNextWhole);
      const isNew = this.#peerHolds.size === 0 && this.#carrier.startsFromSnapshot();
      if (isNew || spans.some((span) => this.#log.hasDropped(span)))
        await this.#carrier.sendSnapshot();
      else if (spans.length === 0 || (await this.#sendSpans(spans))) break;
    }
    this.#isCatchingUp = false;
  }

  /** False if it stopped part-way. */
  async #sendSpans(spans: readonly Span[]): Promise<boolean> {
    let frame: Block[] = [];
    let frameBytes = 0;
    for await (const block of this.#log.read(spans)) {
      frame.push(block);
      frameBytes += block.bytes.length;
      if (frameBytes < targetFrameBytes && frame.length < targetFrameBlocks) continue;
      await this.#sendFrame(frame);
      // A long catch-up must not keep the replica from its other peers.
      await this.#environment.nextTurn();
      if (this.#isClosed || this.#shouldStartOver) return false;
      frame = [];
      frameBytes = 0;
    }
    await this.#sendFrame(frame);
    return true;
  }

  async #sendFrame(candidates: readonly Block[]): Promise<void> {
    // Mutant no-send-window: test false
    while (this.#bytesInFlight >= windowBytes && !this.#isClosed) {
      this.#credited = deferred();
      await this.#credited.promise;
    }
    // The peer may have had some of them from elsewhere since the pass began.
    const blocks = candidates.filter(({ feed, seq }) => seq > this.#heldOf(feed));
    if (blocks.length > 0 && !this.#isClosed) this.#send(blocks);
  }

  #send(blocks: Block[]): void {
    for (const block of blocks) this.notePeerHolds(block);
    this.#bytesInFlight += bytesOf(blocks);
    this.#carrier.sendBlocks(blocks, this.#isCatchingUp);
  }
}
