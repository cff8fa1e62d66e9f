import type { CancelTimer, Environment } from '../base/environment.ts';
import type { FeedId } from '../protocol/ids.ts';
import type { Voter } from '../protocol/policy.ts';

/** How long to wait for a connected voter before going on without it. */
export const patienceMs = 50;

/** The present company: whom this replica is connected to, and what it is waiting on them for. */
export class Company implements Voter {
  readonly seat: FeedId;
  readonly contacts: Set<FeedId> = new Set();
  readonly #environment: Environment;
  readonly #onChange: () => void;
  readonly #sessions = new Map<FeedId, number>();
  /** A matter's timer; undefined once it has run out. */
  readonly #matters = new Map<string, CancelTimer | undefined>();
  #raised = new Set<string>();

  constructor(seat: FeedId, environment: Environment, onChange: () => void) {
    this.seat = seat;
    this.#environment = environment;
    this.#onChange = onChange;
  }

  get isWaiting(): boolean {
    return [...this.#matters.values()].some((timer) => timer !== undefined);
  }

  /** Returns the way to part. */
  meet(peer: FeedId): () => void {
    this.#countSession(peer, 1);
    return () => this.#countSession(peer, -1);
  }

  isPatient(matter: string): boolean {
    this.#raised.add(matter);
    if (!this.#matters.has(matter)) {
      const timer = this.#environment.after(patienceMs, () => {
        this.#matters.set(matter, undefined);
        this.#onChange();
      });
      this.#matters.set(matter, timer);
    }
    return this.#matters.get(matter) !== undefined;
  }

  /** Drops the matters that were not raised since the last call. */
  dropSettledMatters(): void {
    for (const [matter, cancel] of this.#matters) {
      if (this.#raised.has(matter)) continue;
      cancel?.();
      this.#matters.delete(matter);
    }
    this.#raised = new Set();
  }

  close(): void {
    this.#raised.clear();
    this.dropSettledMatters();
  }

  #countSession(peer: FeedId, change: 1 | -1): void {
    const count = (this.#sessions.get(peer) ?? 0) + change;
    this.#sessions.set(peer, count);
    if (count > 0) this.contacts.add(peer);
    else this.contacts.delete(peer);
    this.#onChange();
  }
}
