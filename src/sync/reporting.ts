import type { CancelTimer } from '../base/environment.ts';
import type { FeedId } from '../consensus/ids.ts';
import type { Report } from '../services/bounds/report.ts';
import type { Waiters } from '../services/bounds/waiters.ts';

/** The peer gets these from their authors, unless that link has gone silent. */
const relayAfterMs = 250;

interface Carrier {
  send(reports: Report[]): void;
  isDirect(feed: FeedId): boolean;
}

/** Passes members' reports on to one peer, and takes in the peer's. */
export class Reporting {
  /** How many have gone either way. */
  count = 0;
  readonly #waiters: Waiters;
  readonly #peer: FeedId;
  readonly #carrier: Carrier;
  /** The serial of each member's report that the peer is known to have. */
  readonly #known = new Map<FeedId, number>();
  #stopListening: (() => void) | undefined;
  #cancelRelay: CancelTimer | undefined;

  constructor(waiters: Waiters, peer: FeedId, carrier: Carrier) {
    this.#waiters = waiters;
    this.#peer = peer;
    this.#carrier = carrier;
  }

  start(): void {
    if (this.#stopListening) return;
    this.#stopListening = this.#waiters.listen(() => this.#passOn(false));
    this.#waiters.meet(this.#peer);
    if (this.#waiters.settling === undefined) this.#passOn(true);
  }

  take(reports: readonly Report[]): void {
    this.#note(reports);
    this.#waiters.hear(reports);
  }

  /** Undefined if there is nothing to wait for. */
  drain(): Promise<void> | undefined {
    const waiters = this.#waiters;
    if (waiters.settling === undefined) return void this.#passOn(true);
    // The review under way may have begun before the last arrival.
    return waiters.settling.then(() => waiters.settling).then(() => this.#passOn(true));
  }

  close(): void {
    this.#stopListening?.();
    this.#stopListening = undefined;
    this.#cancelRelay?.();
  }

  #passOn(isWhole: boolean): void {
    const { reportTable, replica } = this.#waiters;
    if (this.#stopListening === undefined || reportTable.latest.size === 0) return;
    const news = [...reportTable.latest.values()].filter(
      ({ feed, stamp }) => stamp.serial > (this.#known.get(feed) ?? 0),
    );
    const due = isWhole ? news : news.filter(({ feed }) => !this.#carrier.isDirect(feed));
    if (due.length < news.length) {
      this.#cancelRelay ??= replica.environment.after(relayAfterMs, () => {
        this.#cancelRelay = undefined;
        this.#passOn(true);
      });
    }
    if (due.length === 0) return;
    this.#note(due);
    this.#carrier.send(due);
  }

  #note(reports: readonly Report[]): void {
    this.count += reports.length;
    for (const { feed, stamp } of reports)
      this.#known.set(feed, Math.max(stamp.serial, this.#known.get(feed) ?? 0));
  }
}
