// On a mesh, a block would reach each replica once from its author and once more from every other peer.
// So each end names the members that it hears from itself, and the other holds their blocks back.
import type { CancelTimer, Environment } from '../base/environment.ts';
import { limits } from '../base/limits.ts';
import type { Head } from '../consensus/cut.ts';
import type { FeedId, Position } from '../consensus/ids.ts';
import type { Replica } from '../replica/replica.ts';
import type { Span } from '../replica/rows.ts';
import { type AnnouncedHead, announced } from './frames.ts';

const reportEveryMs = 100;
/** Long enough for two reports, so that one which is a little late causes no relay. */
const stuckAfterMs = 250;
/** With this much waiting for what was held back, it is wanted from anyone. */
const maxWaitingBytes = limits.maxWaitingBytes / 4;

/** Tells one peer which feeds this replica gets from their authors, and how far it has got in them. */
export class DirectFeeds {
  readonly #replica: Replica;
  readonly #peer: FeedId;
  readonly #send: (heads: AnnouncedHead[]) => void;
  #told: readonly Position[] = [];
  #cancelReport: CancelTimer | undefined;
  #hasTold = false;

  constructor(replica: Replica, peer: FeedId, send: (heads: AnnouncedHead[]) => void) {
    this.#replica = replica;
    this.#peer = peer;
    this.#send = send;
  }

  /** Whether the peer may have sent blocks ahead of those that they follow. */
  get hasTold(): boolean {
    return this.#hasTold;
  }

  /** A change of company is told at once, and mere progress now and then. */
  update(): void {
    const heads = this.#heads();
    const differ = (field: keyof Position): boolean =>
      heads.some((head, index) => head[field] !== this.#told[index]?.[field]);
    if (heads.length !== this.#told.length || differ('feed')) this.#report();
    else if (differ('seq'))
      this.#cancelReport ??= this.#replica.environment.after(reportEveryMs, () => this.#report());
  }

  close(): void {
    this.#cancelReport?.();
    this.#cancelReport = undefined;
  }

  #heads(): Head[] {
    const { contacts, log, waitingBytes } = this.#replica;
    const heads: Head[] = [];
    for (const feed of waitingBytes > maxWaitingBytes ? [] : contacts) {
      const head = feed === this.#peer ? undefined : log.heads.get(feed);
      if (head !== undefined) heads.push(head);
    }
    return heads;
  }

  #report(): void {
    const heads = this.#heads();
    this.close();
    this.#told = heads;
    this.#hasTold = true;
    this.#send(heads.map(announced));
  }
}

/** Decides which feeds a peer need not be sent: those that it gets itself, for as long as it does. */
export class Withholding {
  readonly #environment: Environment;
  readonly #peerHolds: (feed: FeedId) => number;
  readonly #onStuck: () => void;
  #feeds: ReadonlySet<FeedId> = new Set();
  readonly #withheld = new Map<FeedId, number>();
  #cancelCheck: CancelTimer | undefined;

  constructor(environment: Environment, peerHolds: (feed: FeedId) => number, onStuck: () => void) {
    this.#environment = environment;
    this.#peerHolds = peerHolds;
    this.#onStuck = onStuck;
  }

  /** True if a feed that was covered no longer is. */
  setFeeds(feeds: readonly FeedId[]): boolean {
    const before = this.#feeds;
    this.#feeds = new Set(feeds);
    return [...before].some((feed) => !this.covers(feed));
  }

  covers(feed: FeedId): boolean {
    return this.#feeds.has(feed);
  }

  /** If so, it sees to it that the peer gets these blocks even if their author has gone silent. */
  withholds({ feed, through }: Span): boolean {
    if (!this.covers(feed)) return false;
    this.#withheld.set(feed, through);
    if (this.#cancelCheck === undefined) this.#watchProgress();
    return true;
  }

  close(): void {
    this.#cancelCheck?.();
    this.#feeds = new Set();
  }

  #watchProgress(): void {
    for (const [feed, through] of this.#withheld)
      if (this.#peerHolds(feed) >= through) this.#withheld.delete(feed);
    const before = [...this.#withheld.keys()].map((feed) => ({ feed, seq: this.#peerHolds(feed) }));
    this.#cancelCheck = undefined;
    if (before.length === 0) return;
    this.#cancelCheck = this.#environment.after(stuckAfterMs, () => {
      if (before.some(({ feed, seq }) => this.#peerHolds(feed) === seq)) {
        this.#withheld.clear();
        // Mutant never-relays: skip
        this.#onStuck();
      }
      this.#watchProgress();
    });
  }
}
