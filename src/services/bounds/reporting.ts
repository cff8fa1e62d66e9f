import type { CancelTimer } from '../../base/environment.ts';
import type { FeedId } from '../../consensus/ids.ts';
import type { Report } from '../../sync/reports.ts';
import type {
  ParcelHandler,
  ServiceFrame,
  SessionHandler,
  SessionPort,
} from '../../sync/service-port.ts';
import type { Waiters } from './waiters.ts';

/** A report whose author the peer is connected to is passed on only after this long, in case that link has gone silent. */
const relayAfterMs = 250;

/** Each letter carries its sender's own latest report. */
export function reportsByParcel(waiters: Waiters): ParcelHandler {
  const { reportTable } = waiters;
  return {
    afterVoting: () => waiters.whenReviewed(),
    ownReport: () => reportTable.own,
    takeReport: (report) => waiters.hear([report]),
    watch(wake) {
      let known = reportTable.own;
      return waiters.listen(() => {
        if (known !== reportTable.own) wake();
        known = reportTable.own;
      });
    },
  };
}

/** Passes members' reports on to one peer, and takes in the peer's. */
export class Reporting implements SessionHandler {
  count = 0;
  readonly #waiters: Waiters;
  readonly #port: SessionPort;
  /** The serial of each member's report that the peer is known to have. */
  readonly #known = new Map<FeedId, number>();
  #stopListening: (() => void) | undefined;
  #cancelRelay: CancelTimer | undefined;

  constructor(waiters: Waiters, port: SessionPort) {
    this.#waiters = waiters;
    this.#port = port;
    this.#stopListening = waiters.listen(() => this.#passOn(false));
    waiters.meet(port.peer);
    if (!waiters.isReviewing) this.#passOn(true);
  }

  receive(frame: ServiceFrame): void {
    if (frame.kind !== 'reports') return;
    this.#note(frame.reports);
    this.#waiters.hear(frame.reports);
  }

  settle(): Promise<void> | undefined {
    return this.#waiters.whenReviewed()?.then(() => this.#passOn(true)) ?? void this.#passOn(true);
  }

  end(): void {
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
    const due = isWhole ? news : news.filter(({ feed }) => !this.#port.isDirect(feed));
    if (due.length < news.length) {
      this.#cancelRelay ??= replica.environment.after(relayAfterMs, () => {
        this.#cancelRelay = undefined;
        this.#passOn(true);
      });
    }
    if (due.length === 0) return;
    this.#note(due);
    this.#port.send({ kind: 'reports', reports: due });
  }

  #note(reports: readonly Report[]): void {
    this.count += reports.length;
    for (const { feed, stamp } of reports)
      this.#known.set(feed, Math.max(stamp.serial, this.#known.get(feed) ?? 0));
  }
}
