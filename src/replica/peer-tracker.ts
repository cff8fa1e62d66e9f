import type { CancelTimer, Environment } from '../base/environment.ts';
import type { FeedId } from '../consensus/ids.ts';
import type { Voter } from '../consensus/policy.ts';

/** How long to wait for a connected voter before going on without it. */
const voterWaitMs = 50;
/** How long after a peer's ballots have arrived more of them are expected. */
const moreBallotsWaitMs = 1_000;

/** Tracks whom this replica is connected to, so that the voting policy knows who is worth waiting for. */
export class PeerTracker implements Voter {
  readonly self: FeedId;
  readonly contacts: Set<FeedId> = new Set();
  readonly #environment: Environment;
  readonly #onChange: () => void;
  readonly #sessions = new Map<FeedId, number>();
  /** The timer of each thing that the policy is waiting for. It is undefined once it has run out. */
  readonly #waits = new Map<string, CancelTimer | undefined>();
  /** Peers that were waited for in vain. They are not waited for again, or a frozen one would delay every split round. */
  readonly #unresponsive = new Set<FeedId>();
  #stillNeeded = new Set<string>();
  #postings = 0;
  #hasNewBallots = false;
  #cancelExpectation: CancelTimer | undefined;

  constructor(self: FeedId, environment: Environment, onChange: () => void) {
    this.self = self;
    this.#environment = environment;
    this.#onChange = onChange;
  }

  get isWaiting(): boolean {
    return [...this.#waits.values()].some((timer) => timer !== undefined);
  }

  get isPosting(): boolean {
    return this.#postings > 0;
  }

  /** Call while a parcel is being made, which counts as a contact. Call the result when it is done. */
  beginPosting(): () => void {
    this.#postings++;
    return () => {
      this.#postings--;
      if (this.contacts.size === 0) this.#stopExpectingBallots();
    };
  }

  /** Call when a session with the peer begins, and call the result when it ends. */
  meet(peer: FeedId): () => void {
    this.#countSession(peer, 1);
    return () => this.#countSession(peer, -1);
  }

  isPatient(subject: string, awaited: readonly FeedId[]): boolean {
    const expected = awaited.filter(
      (feed) => this.contacts.has(feed) && !this.#unresponsive.has(feed),
    );
    if (expected.length === 0) return false;
    this.#stillNeeded.add(subject);
    if (!this.#waits.has(subject)) {
      const timer = this.#environment.after(voterWaitMs, () => {
        this.#waits.set(subject, undefined);
        for (const feed of expected) if (this.contacts.has(feed)) this.#unresponsive.add(feed);
        this.#onChange();
      });
      this.#waits.set(subject, timer);
    }
    return this.#waits.get(subject) !== undefined;
  }

  /** Notes that a member's ballots for an open slot have arrived. */
  hearBallots(author: FeedId): void {
    this.#unresponsive.delete(author);
    this.#hasNewBallots = true;
  }

  /**
   * While ballots keep arriving, the policy holds back from giving up on a round. A slot has only so
   * many ballots, so the expectation must end: after a timeout, or when a peer leaves.
   */
  isHopeful(): boolean {
    if (!this.#hasNewBallots) return false;
    this.#cancelExpectation ??= this.#environment.after(moreBallotsWaitMs, () => {
      this.#stopExpectingBallots();
      this.#onChange();
    });
    return true;
  }

  /** Drops the waits that the policy has not asked about since the last call. Call it after each step. */
  dropStaleWaits(): void {
    for (const [subject, cancel] of this.#waits) {
      if (this.#stillNeeded.has(subject)) continue;
      cancel?.();
      this.#waits.delete(subject);
    }
    this.#stillNeeded = new Set();
  }

  close(): void {
    this.#stillNeeded.clear();
    this.dropStaleWaits();
    this.#stopExpectingBallots();
  }

  #stopExpectingBallots(): void {
    this.#cancelExpectation?.();
    this.#cancelExpectation = undefined;
    this.#hasNewBallots = false;
  }

  #countSession(peer: FeedId, change: 1 | -1): void {
    const count = (this.#sessions.get(peer) ?? 0) + change;
    this.#sessions.set(peer, count);
    this.#unresponsive.delete(peer);
    if (count > 0) this.contacts.add(peer);
    else this.contacts.delete(peer);
    // This holds even if other peers are still connected, as they may be dead without that being known yet.
    if (change < 0) this.#stopExpectingBallots();
    this.#onChange();
  }
}
