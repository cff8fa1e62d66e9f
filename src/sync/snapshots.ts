// Sends and takes snapshots, for a peer that lacks blocks which the other end has dropped.

import type { ByteString } from '../base/bytes.ts';
import type { Hash } from '../base/crypto.ts';
import { ProtocolError, UnreachableError } from '../base/errors.ts';
import type { KeyRange, Row } from '../base/range.ts';
import { type Deferred, deferred } from '../base/waiting.ts';
import type { FeedId, Position } from '../consensus/ids.ts';
import { allState } from '../machine/keys.ts';
import { awaitsUpgrade } from '../replica/announcements.ts';
import type { Replica } from '../replica/replica.ts';
import { liveRanges, pageDigest, readPage, snapshotRanges } from '../replica/snapshot/pages.ts';
import type { PageSource } from '../replica/snapshot/staging.ts';
import type { View } from '../replica/view.ts';
import type { Frame, Offer } from './frames.ts';
import { firstBlocksToSend } from './witnessing.ts';

/** One session's part in snapshots, in both directions. */
export class Snapshots {
  /** Pages sent and received. */
  pages = 0;
  readonly #replica: Replica;
  readonly #peer: FeedId;
  readonly #send: (frame: Frame) => void;
  #offered: { view: View; ranges: readonly KeyRange[]; taken: Deferred<void> } | undefined;
  #page: Deferred<readonly Row[] | undefined> | undefined;
  #end: Error | undefined;

  constructor(replica: Replica, peer: FeedId, send: (frame: Frame) => void) {
    this.#replica = replica;
    this.#peer = peer;
    this.#send = send;
  }

  /** Resolves when the peer has said hello again, or the session has ended. */
  async offer({ withLog }: { withLog: boolean }): Promise<void> {
    const replica = this.#replica;
    if (replica.isWitness()) {
      const [self, peer] = [replica.nameOf(replica.self), replica.nameOf(this.#peer)];
      throw new UnreachableError(
        `${self} is a witness, and no longer has all that ${peer} lacks. ${peer} must first sync with a member that keeps the data.`,
      );
    }
    // Between slots, so that the state is one that the peer can compare with its own.
    const view = await replica.inspect(() => replica.view());
    try {
      const isForWitness = replica.isWitness(this.#peer);
      const wantedFrom = await firstBlocksToSend(replica, { isForWitness });
      const all = withLog
        ? snapshotRanges
        : await liveRanges(view.committed, wantedFrom, awaitsUpgrade(replica));
      const ranges = isForWitness ? all.filter((range) => range !== allState) : all;
      if (view.mark === undefined || replica.stall)
        throw replica.stall ?? new ProtocolError('No snapshot can be made just now. Sync again.');
      if (this.#end !== undefined) return;
      this.#offered = { view, ranges, taken: deferred() };
      this.#send({ kind: 'offer', slot: view.mark.slot, dropped: replica.log.dropped });
      await this.#offered.taken.promise;
    } finally {
      this.#offered = undefined;
      view.release();
    }
  }

  /** The peer has said what it holds now. */
  noteTaken(): void {
    this.#offered?.taken.resolve();
  }

  async sendPage(from: ByteString, digest: Hash): Promise<void> {
    if (this.#offered === undefined)
      throw new ProtocolError('The peer asked for a snapshot that was not offered.');
    const rows = await readPage(
      this.#offered.view.committed,
      this.#offered.ranges,
      from,
      this.#replica.retention.pageBytes,
    );
    const isSame = pageDigest(rows) === digest;
    if (!isSame) this.pages++;
    this.#send({ kind: 'page', rows: isSame ? undefined : rows });
  }

  takePage(rows: readonly Row[] | undefined): void {
    if (this.#page === undefined)
      throw new ProtocolError('The peer sent a part of a snapshot that was not asked for.');
    if (rows !== undefined) this.pages++;
    this.#page.resolve(rows);
    this.#page = undefined;
  }

  /** Fetches, checks and installs the snapshot on offer. `onHead` learns what the peer holds. */
  take(offer: Offer, onHead: (head: Position) => void): Promise<void> {
    const ask: PageSource = (from, digest) => {
      if (this.#end !== undefined) throw this.#end;
      this.#page = deferred();
      this.#send({ kind: 'want', from, digest });
      return this.#page.promise;
    };
    return this.#replica.takeSnapshot(offer, ask, onHead);
  }

  close(reason: Error): void {
    this.#end = reason;
    this.#page?.reject(reason);
    this.#offered?.taken.resolve();
  }
}
