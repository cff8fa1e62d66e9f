import type { CancelTimer, Environment } from '../base/environment.ts';
import type { FeedId } from '../consensus/ids.ts';
import type { Voter } from '../consensus/policy.ts';

/** How long to wait for a connected voter before going on without it. */
const patienceMs = 50;
/** How long a contact that lasts goes on counting as one that has just brought ballots. */
const hopeMs = 1_000;

/** The present company: whom this replica is connected to, and what it is waiting on them for. */
export class PeerTracker implements Voter {
  readonly self: FeedId;
  readonly contacts: Set<FeedId> = new Set();
  readonly #environment: Environment;
  readonly #onChange: () => void;
  readonly #sessions = new Map<FeedId, number>();
  /** A matter's timer; undefined once it has run out. */
  readonly #matters = new Map<string, CancelTimer | undefined>();
  /** Contacts that were waited for in vain. A frozen one would else hold up every split round. */
  readonly #tardy = new Set<FeedId>();
  #raised = new Set<string>();
  #postings = 0;
  #hasNewBallots = false;
  #cancelHope: CancelTimer | undefined;

  constructor(self: FeedId, environment: Environment, onChange: () => void) {
    this.self = self;
    this.#environment = environment;
    this.#onChange = onChange;
  }

  get isWaiting(): boolean {
    return [...this.#matters.values()].some((timer) => timer !== undefined);
  }

  get isPosting(): boolean {
    return this.#postings > 0;
  }

  /** Returns the way to end it. */
  beginPosting(): () => void {
    this.#postings++;
    return () => {
      this.#postings--;
      if (this.contacts.size === 0) this.#loseHope();
    };
  }

  /** Returns the way to part. */
  meet(peer: FeedId): () => void {
    this.#countSession(peer, 1);
    return () => this.#countSession(peer, -1);
  }

  isPatient(matter: string, awaited: readonly FeedId[]): boolean {
    const expected = awaited.filter((feed) => this.contacts.has(feed) && !this.#tardy.has(feed));
    if (expected.length === 0) return false;
    this.#raised.add(matter);
    if (!this.#matters.has(matter)) {
      const timer = this.#environment.after(patienceMs, () => {
        this.#matters.set(matter, undefined);
        for (const feed of expected) if (this.contacts.has(feed)) this.#tardy.add(feed);
        this.#onChange();
      });
      this.#matters.set(matter, timer);
    }
    return this.#matters.get(matter) !== undefined;
  }

  /** Notes that a member's ballots for an open slot have arrived. */
  hearBallots(author: FeedId): void {
    this.#tardy.delete(author);
    this.#hasNewBallots = true;
  }

  /** Ballots run out while a slot is open, so a contact that brings none must come, and end the hope. */
  isHopeful(): boolean {
    if (!this.#hasNewBallots) return false;
    this.#cancelHope ??= this.#environment.after(hopeMs, () => {
      this.#loseHope();
      this.#onChange();
    });
    return true;
  }

  /** Drops the matters that were not raised since the last call. */
  dropStaleWaits(): void {
    for (const [matter, cancel] of this.#matters) {
      if (this.#raised.has(matter)) continue;
      cancel?.();
      this.#matters.delete(matter);
    }
    this.#raised = new Set();
  }

  close(): void {
    this.#raised.clear();
    this.dropStaleWaits();
    this.#loseHope();
  }

  #loseHope(): void {
    this.#cancelHope?.();
    this.#cancelHope = undefined;
    this.#hasNewBallots = false;
  }

  #countSession(peer: FeedId, change: 1 | -1): void {
    const count = (this.#sessions.get(peer) ?? 0) + change;
    this.#sessions.set(peer, count);
    this.#tardy.delete(peer);
    if (count > 0) this.contacts.add(peer);
    else this.contacts.delete(peer);
    // Whoever else is still connected: that one may be dead, and not yet known to be.
    if (change < 0) this.#loseHope();
    this.#onChange();
  }
}
