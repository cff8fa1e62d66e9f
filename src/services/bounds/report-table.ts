// What this replica knows of the others, from their reports.
//
// No two clocks are compared. When a member's report hands back a stamp of this replica's, the report
// is younger than that stamp; so, holding the member's blocks up to the report, this replica has all
// that the member had written by then.
import { toHex } from '../../base/bytes.ts';
import { Writer } from '../../base/codec.ts';
import type { Environment } from '../../base/environment.ts';
import { elapsedSince, instantNow } from '../../base/instant.ts';
import { limits } from '../../base/limits.ts';
import { type FeedId, type Position, readFeed } from '../../consensus/ids.ts';
import { decodeRow } from '../../replica/layout.ts';
import {
  idBytes,
  type Report,
  readIds,
  readReport,
  readStamp,
  type Stamp,
  seqIn,
  writeIds,
  writeReport,
  writeStamp,
} from '../../sync/reports.ts';

/** A point in time on this replica. Its reports from this serial on are made after it. */
export interface ReportTime {
  readonly serial: number;
  readonly steadyMs: number;
}

/** All that a member had written by `stamp`, which is this replica's, is held here. */
interface Echo {
  readonly stamp: Stamp;
  /** The bounds that it has kept to ever since. */
  readonly bounds: readonly string[];
}

export class ReportTable {
  /** The newest report of each member, this one included. */
  readonly latest: Map<FeedId, Report> = new Map();
  /** The newest report of each other member for which the blocks that it speaks of are held here. */
  readonly confirmed: Map<FeedId, Report> = new Map();
  /** The bounds that every writer has been heard to keep to. */
  readonly inForce: Set<string> = new Set();
  /** Whether a new report is called for. */
  isDue = false;
  isUnsaved = false;
  readonly #self: FeedId;
  readonly #environment: Environment;
  /** Each member's oldest report whose blocks have yet to arrive. Under load, its newest might always be ahead of its blocks. */
  readonly #waiting = new Map<FeedId, Report>();
  readonly #echoes = new Map<FeedId, Echo>();
  readonly #asks = new Map<FeedId, number>();
  #run: string | undefined;
  #nextSerial: number;

  constructor(self: FeedId, environment: Environment) {
    this.#self = self;
    this.#environment = environment;
    this.#nextSerial = instantNow(environment).wallMs * 16;
  }

  get own(): Report | undefined {
    return this.latest.get(this.#self);
  }

  now(): ReportTime {
    return { serial: this.#nextSerial, steadyMs: this.#environment.steadyMs() };
  }

  /** Takes in reports, and returns whether any of them was new. */
  merge(reports: readonly Report[]): boolean {
    const news = reports.filter((report) => {
      const { feed, stamp } = report;
      if (feed === this.#self) {
        // This is a report of its own from before a restart. If the clock has been put back since, it would outrank the new ones.
        const isAhead = stamp.serial >= this.#nextSerial;
        if (isAhead) this.#nextSerial = stamp.serial + 1;
        this.isDue ||= isAhead;
        return isAhead;
      }
      const known = this.latest.get(feed);
      if (known ? stamp.serial <= known.stamp.serial : this.latest.size >= limits.maxMembers)
        return false;
      this.latest.set(feed, report);
      if (!this.#waiting.has(feed)) this.#waiting.set(feed, report);
      if (this.#answeredSerial(feed) >= (this.#asks.get(feed) ?? 0)) this.#asks.delete(feed);
      return true;
    });
    this.isUnsaved ||= news.length > 0;
    return news.length > 0;
  }

  /** Takes in the reports whose blocks have arrived. */
  confirm(holds: (position: Position) => boolean): void {
    const isHeld = ({ feed, holds: theirs }: Report): boolean =>
      holds({ feed, seq: Math.max(1, seqIn(theirs, feed)) });
    for (const [feed, oldest] of this.#waiting) {
      const newest = this.latest.get(feed) as Report;
      const report = [newest, oldest].find(isHeld);
      if (report === undefined) continue;
      if (report === newest) this.#waiting.delete(feed);
      else this.#waiting.set(feed, newest);
      this.confirmed.set(feed, report);
      const stamp = this.#echoIn(report);
      if (stamp) this.#echoes.set(feed, { stamp, bounds: report.bounds });
      const asked = report.asks.find((ask) => ask.feed === this.#self)?.serial ?? 0;
      this.isDue ||= asked > (this.own?.heard.find((one) => one.feed === feed)?.stamp.serial ?? 0);
    }
  }

  /** Has the member report, unless it has done so since that time, or is about to. */
  ask(feed: FeedId, since: ReportTime): void {
    if (this.#asks.has(feed) || this.#isSince(this.#echoIn(this.latest.get(feed)), since)) return;
    this.#asks.set(feed, this.#nextSerial);
    this.isDue = true;
  }

  /** Whether all that the member had written by that time, or by `withinMs` before it, is held here. */
  hasHeard(feed: FeedId, mark: ReportTime, withinMs = 0): boolean {
    const stamp = this.#echoes.get(feed)?.stamp;
    // Mutant old-report-is-recent: test true
    if (stamp === undefined || this.#isSince(stamp, mark)) return stamp !== undefined;
    const ageMs = withinMs > 0 ? this.ageOf(feed) : undefined;
    return (
      ageMs !== undefined && ageMs - (this.#environment.steadyMs() - mark.steadyMs) <= withinMs
    );
  }

  /** At most this long ago, all that the member had written was held here. */
  ageOf(feed: FeedId): number | undefined {
    const stamp = this.#echoes.get(feed)?.stamp;
    return stamp && elapsedSince(stamp, this.#environment)?.mostMs;
  }

  keepsTo(feed: FeedId, boundId: string): boolean {
    return this.#echoes.get(feed)?.bounds.includes(boundId) ?? false;
  }

  /** Makes this replica's next report. The caller ensures that all that it says is on disk. */
  publish(content: Pick<Report, 'holds' | 'bounds' | 'shown' | 'wants'>): void {
    this.#run ??= toHex(this.#environment.randomBytes(idBytes));
    this.latest.set(this.#self, {
      ...content,
      feed: this.#self,
      stamp: { ...instantNow(this.#environment), run: this.#run, serial: this.#nextSerial++ },
      heard: [...this.confirmed.values()].map(({ feed, stamp }) => ({ feed, stamp })),
      asks: [...this.#asks].map(([feed, serial]) => ({ feed, serial })),
    });
    this.isDue = false;
    this.isUnsaved = true;
  }

  encode(): Uint8Array {
    const writer = new Writer().hex(this.#self);
    writer.list([...this.latest.values()], (report) => writeReport(writer, report));
    writer.list([...this.#echoes], ([feed, { stamp, bounds }]) =>
      writeIds(writeStamp(writer.hex(feed), stamp), bounds),
    );
    return writeIds(writer, [...this.inForce]).finish();
  }

  /** What is stored may be out of date, which only makes the replica ask again. */
  restore(bytes: Uint8Array): void {
    const { self, reports, echoes, inForce } = decodeRow(bytes, 'row of reports', (reader) => ({
      self: readFeed(reader),
      reports: reader.list(limits.maxMembers + 1, readReport),
      echoes: reader.list(
        limits.maxMembers,
        () => [readFeed(reader), { stamp: readStamp(reader), bounds: readIds(reader) }] as const,
      ),
      inForce: readIds(reader),
    }));
    // A copy that has taken a new identity is unknown to the others.
    if (self !== this.#self) return;
    const own = reports.find(({ feed }) => feed === self);
    const { isUnsaved } = this;
    if (own) {
      this.#run = own.stamp.run;
      this.#nextSerial = Math.max(this.#nextSerial, own.stamp.serial + 1);
      this.latest.set(self, own);
    }
    this.merge(reports);
    this.isUnsaved = isUnsaved;
    for (const [feed, echo] of echoes) this.#echoes.set(feed, echo);
    for (const id of inForce) this.inForce.add(id);
  }

  #echoIn(report: Report | undefined): Stamp | undefined {
    return report?.heard.find(({ feed, stamp }) => feed === this.#self && stamp.run === this.#run)
      ?.stamp;
  }

  #answeredSerial(feed: FeedId): number {
    return this.#echoIn(this.latest.get(feed))?.serial ?? 0;
  }

  /** A serial from before a crash may be too high, so the stamp's clock is checked as well. */
  #isSince(stamp: Stamp | undefined, { serial, steadyMs }: ReportTime): boolean {
    if (stamp === undefined || stamp.serial < serial) return false;
    return stamp.steadyMs >= Math.floor(steadyMs) && stamp.steadyMs <= this.#environment.steadyMs();
  }
}
