import { type Deferred, deferred } from '../base/waiting.ts';
import type { Block } from '../protocol/block.ts';
import type { FeedId, Position } from '../protocol/ids.ts';
import type { BlockLog } from '../replica/block-log.ts';
import type { Span } from '../replica/rows.ts';
import { bytesOf } from './frames.ts';

/** How many bytes of blocks may be on their way. It bounds both ends' memory, whoever is slower. */
export const windowBytes: number = 4 << 20;
const targetFrameBytes = 512 << 10;
const targetFrameBlocks = 2_048;

interface Carrier {
  sendBlocks(blocks: Block[]): void;
  /** Resolves once the peer has installed it, and has said what it then holds. */
  sendSnapshot(): Promise<void>;
}

/** Sends one peer the blocks that it lacks, in causal order, no faster than it stores them. */
export class Outbox {
  readonly #log: BlockLog;
  readonly #carrier: Carrier;
  readonly #peerHolds = new Map<FeedId, number>();
  #bytesInFlight = 0;
  #credited: Deferred<void> | undefined;
  #current: Promise<void> = Promise.resolve();
  #next: Promise<void> | undefined;
  #isClosed = false;

  constructor(log: BlockLog, carrier: Carrier) {
    this.#log = log;
    this.#carrier = carrier;
  }

  notePeerHolds({ feed, seq }: Position): void {
    if (seq > (this.#peerHolds.get(feed) ?? 0)) this.#peerHolds.set(feed, seq);
  }

  credit(bytes: number): void {
    this.#bytesInFlight = Math.max(0, this.#bytesInFlight - bytes);
    this.#credited?.resolve();
  }

  /** Resolves once every block that is on disk now has been sent. Callers share a pass. */
  drain(): Promise<void> {
    this.#next ??= this.#current.then(() => {
      this.#next = undefined;
      this.#current = this.#log.whileReading(() => this.#sendMissing());
      return this.#current;
    });
    return this.#next;
  }

  close(): void {
    this.#isClosed = true;
    this.#credited?.resolve();
  }

  async #sendMissing(): Promise<void> {
    while (!this.#isClosed) {
      const spans = this.#log.spansBeyond((feed) => this.#peerHolds.get(feed) ?? 0);
      if (spans.length === 0) return;
      if (!spans.some((span) => this.#log.hasDropped(span))) return this.#sendSpans(spans);
      await this.#carrier.sendSnapshot();
    }
  }

  async #sendSpans(spans: readonly Span[]): Promise<void> {
    let frame: Block[] = [];
    let frameBytes = 0;
    for await (const block of this.#log.read(spans)) {
      frame.push(block);
      frameBytes += block.bytes.length;
      if (frameBytes < targetFrameBytes && frame.length < targetFrameBlocks) continue;
      await this.#sendFrame(frame);
      if (this.#isClosed) return;
      frame = [];
      frameBytes = 0;
    }
    await this.#sendFrame(frame);
  }

  async #sendFrame(candidates: readonly Block[]): Promise<void> {
    while (this.#bytesInFlight >= windowBytes && !this.#isClosed) {
      this.#credited = deferred();
      await this.#credited.promise;
    }
    // The peer may have had some of them from elsewhere since the pass began.
    const blocks = candidates.filter(({ feed, seq }) => seq > (this.#peerHolds.get(feed) ?? 0));
    if (blocks.length === 0 || this.#isClosed) return;
    for (const block of blocks) this.notePeerHolds(block);
    this.#bytesInFlight += bytesOf(blocks);
    this.#carrier.sendBlocks(blocks);
  }
}
