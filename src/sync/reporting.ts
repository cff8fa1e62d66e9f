import type { CancelTimer } from '../base/environment.ts';
import type { FeedId } from '../consensus/ids.ts';
import type { Keeper } from '../services/bounds/keeper.ts';
import type { Report } from '../services/bounds/report.ts';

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
  readonly #keeper: Keeper;
  readonly #peer: FeedId;
  readonly #carrier: Carrier;
  /** The serial of each member's report that the peer is known to have. */
  readonly #known = new Map<FeedId, number>();
  #stopListening: (() => void) | undefined;
  #cancelRelay: CancelTimer | undefined;

  constructor(keeper: Keeper, peer: FeedId, carrier: Carrier) {
    this.#keeper = keeper;
    this.#peer = peer;
    this.#carrier = carrier;
  }

  start(): void {
    if (this.#stopListening) return;
    this.#stopListening = this.#keeper.listen(() => this.#passOn(false));
    this.#keeper.meet(this.#peer);
    if (this.#keeper.settling === undefined) this.#passOn(true);
  }

  take(reports: readonly Report[]): void {
    this.#note(reports);
    this.#keeper.hear(reports);
  }

  /** Undefined if there is nothing to wait for. */
  drain(): Promise<void> | undefined {
    const keeper = this.#keeper;
    if (keeper.settling === undefined) return void this.#passOn(true);
    // The review under way may have begun before the last arrival.
    return keeper.settling.then(() => keeper.settling).then(() => this.#passOn(true));
  }

  close(): void {
    this.#stopListening?.();
    this.#stopListening = undefined;
    this.#cancelRelay?.();
  }

  #passOn(isWhole: boolean): void {
    const { grapevine, replica } = this.#keeper;
    if (this.#stopListening === undefined || grapevine.latest.size === 0) return;
    const news = [...grapevine.latest.values()].filter(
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
