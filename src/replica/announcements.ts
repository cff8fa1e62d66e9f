// What software each member runs. Every block says so, and a feed's last block counts: a member that
// goes back to older software takes its announcement back with the next block that it signs.
// A reader may sign none, so older software that is seen in a handshake counts too.
import { Writer } from '../base/codec.ts';
import type { RowSource } from '../base/range.ts';
import { Block } from '../consensus/block.ts';
import type { FeedId } from '../consensus/ids.ts';
import type { Membership } from '../consensus/membership.ts';
import type { Announcement, Software } from '../consensus/software.ts';
import {
  announcementBytes,
  decodeAnnouncement,
  encodeAnnouncement,
  firstRelease,
} from '../consensus/software.ts';
import type { Draft } from './draft.ts';
import type { Feeds } from './feeds.ts';
import { announcementKey, blockKey, decodeRow, fromDisk, readRow, sightingKey } from './layout.ts';

interface Known {
  /** The block that it is known from. */
  readonly seq: number;
  /** Undefined if a snapshot has skipped that block, and its author has been asked again. */
  readonly software: Software | undefined;
}

/**
 * While this holds, the last block of each feed is kept in the log and sent in snapshots. Were it
 * lost with each snapshot, asking for announcements again would itself call for more snapshots.
 */
export function awaitsUpgrade({
  edition,
  software,
}: {
  edition: number;
  software: Software;
}): boolean {
  return edition < software.edition;
}

export class Announcements {
  readonly #self: FeedId;
  readonly #feeds: Pick<Feeds, 'get'>;
  readonly #known = new Map<FeedId, Known>();
  #isAsked = false;
  #hasReviewed = false;

  constructor(self: FeedId, feeds: Pick<Feeds, 'get'>) {
    this.#self = self;
    this.#feeds = feeds;
  }

  /** Call with each block that is appended. */
  note({ feed, seq, announcement }: Block): void {
    this.#known.set(feed, { seq, software: announcement });
    this.#isAsked = feed !== this.#self && (this.#isAsked || announcement.asks === true);
  }

  /** Undefined if that is not known here. */
  async of(feed: FeedId, rows: RowSource): Promise<Software | undefined> {
    const seen = await readRow(rows, sightingKey(feed), decodeKnown);
    const isSeen = seen !== undefined && seen.seq >= this.#feeds.get(feed).seq;
    return (isSeen ? seen : await this.#find(feed, rows))?.software;
  }

  /** Call before a feed's last block is dropped from the log. */
  async keep(feed: FeedId, draft: Draft): Promise<void> {
    const known = await this.#find(feed, draft);
    if (known) this.#save(feed, known, draft);
  }

  /** Whether `due` may have something to say. */
  mayBeDue(isInContact: boolean): boolean {
    return this.#isAsked || (isInContact && !this.#hasReviewed);
  }

  /**
   * What this replica must announce in a block of its own, if anything. It does not do so on merely
   * being opened: a store that was rolled back has to meet a peer, and learn that, before it signs.
   */
  async due(
    software: Software,
    membership: Membership,
    draft: Draft,
  ): Promise<Announcement | undefined> {
    const isFirst = !this.#hasReviewed;
    const isAsked = this.#isAsked;
    [this.#hasReviewed, this.#isAsked] = [true, false];
    if (software.edition === firstRelease.edition) return undefined;
    let asks = false;
    // Until an upgrade is possible, nobody needs the answer.
    for (const { feed } of isFirst && membership.edition < software.edition
      ? membership.members
      : []) {
      const { seq } = this.#feeds.get(feed);
      if (feed === this.#self || seq === 0 || (await this.#find(feed, draft))) continue;
      this.#save(feed, { seq, software: undefined }, draft);
      asks = true;
    }
    const last = await this.of(this.#self, draft);
    // Mutant update-unannounced: value false
    const isStale = last?.version !== software.version || last.edition !== software.edition;
    return asks || isAsked || isStale ? { ...software, asks } : undefined;
  }

  async #find(feed: FeedId, rows: RowSource): Promise<Known | undefined> {
    const { seq } = this.#feeds.get(feed);
    if (this.#known.get(feed)?.seq === seq) return this.#known.get(feed);
    const known =
      (await readRow(rows, blockKey({ feed, seq }), (bytes) => ({
        seq,
        software: fromDisk(() => new Block(bytes)).announcement,
      }))) ?? (await readRow(rows, announcementKey(feed), decodeKnown));
    // Older software leaves the row as it is while the feed grows.
    if (known?.seq !== seq) return undefined;
    this.#known.set(feed, known);
    return known;
  }

  #save(feed: FeedId, known: Known, draft: Draft): void {
    draft.set(announcementKey(feed), encodeKnown(known));
    this.#known.set(feed, known);
  }
}

export function encodeKnown(known: Known): Uint8Array {
  const writer = new Writer(24).uint(known.seq);
  return writer
    .optional(known.software, (software) => writer.raw(encodeAnnouncement(software)))
    .finish();
}

function decodeKnown(bytes: Uint8Array): Known {
  return decodeRow(bytes, 'announcement row', (reader) => ({
    seq: reader.uint(),
    software: reader.optional(() => decodeAnnouncement(reader.raw(announcementBytes))),
  }));
}
