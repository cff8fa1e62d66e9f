// Makes parcels of what a replica holds.

import { Writer } from '../../base/codec.ts';
import { hashBytes, type PublicKey } from '../../base/crypto.ts';
import { ProtocolError } from '../../base/errors.ts';
import { keyAfter } from '../../base/range.ts';
import { secretKeyBytes } from '../../base/sealing.ts';
import type { Block } from '../../consensus/block.ts';
import type { FeedId } from '../../consensus/ids.ts';
import { awaitsUpgrade } from '../../replica/announcements.ts';
import { farewellTo } from '../../replica/departure.ts';
import type { Replica } from '../../replica/replica.ts';
import type { Span } from '../../replica/rows.ts';
import { liveRanges, readPage, writeRows } from '../../replica/snapshot/pages.ts';
import type { SpaceKey } from '../../replica/space-key-codec.ts';
import { announced, type Hello } from '../frames.ts';
import type { Party } from '../greeting.ts';
import { ownReport, type SyncServices } from '../service-port.ts';
import { firstBlocksToSend } from '../witnessing.ts';
import { boxOf, type Label, labelled } from './label.ts';
import { encodeLetter, type Letter } from './letter.ts';
import { wrap } from './wrapping.ts';

const targetBlocks = 4_096;

/** A page of a snapshot has no letter. */
export type Deliver = (label: Label, bytes: Uint8Array, letter?: Letter) => Promise<void>;

type Cargo = Partial<Pick<Letter, 'blocks' | 'pages' | 'isPlea'>>;

type Key = SpaceKey & { readonly recipients: readonly PublicKey[] };

const noEra = '00'.repeat(hashBytes);
const emptyLetter = {
  blocks: [],
  pages: [],
  isPlea: false,
  report: undefined,
  farewell: undefined,
};

export class Packer {
  sentBlocks = 0;
  sentPages = 0;
  letters = 0;
  readonly #replica: Replica;
  readonly #services: SyncServices;
  readonly #deliver: Deliver;
  #lastNumber: number;

  constructor({ replica, services }: Party, lastNumber: number, deliver: Deliver) {
    this.#replica = replica;
    this.#services = services;
    this.#lastNumber = lastNumber;
    this.#deliver = deliver;
  }

  /** The blocks of these spans, or a snapshot if some have been dropped. */
  async sendSpans(wanted: readonly Span[]): Promise<void> {
    const { log, retention } = this.#replica;
    // What a witness has dropped, a member with data has, and will send.
    const dropped = new Map(
      this.#replica.isWitness() ? log.dropped.map(({ feed, seq }) => [feed, seq]) : [],
    );
    const spans = wanted
      .map((span) => ({ ...span, after: Math.max(span.after, dropped.get(span.feed) ?? 0) }))
      .filter(({ after, through }) => after < through);
    if (spans.some((span) => log.hasDropped(span))) return this.sendSnapshot();
    let blocks: Block[] = [];
    let bytes = 0;
    for await (const block of log.read(spans)) {
      bytes += block.bytes.length;
      if (blocks.length === targetBlocks || (bytes > retention.pageBytes && blocks.length > 0)) {
        await this.sendLetter({ blocks });
        [blocks, bytes] = [[], block.bytes.length];
      }
      blocks.push(block);
    }
    if (blocks.length > 0) await this.sendLetter({ blocks });
  }

  /** The pages go first, so that a letter never names one that was not stored. */
  async sendSnapshot(): Promise<void> {
    const replica = this.#replica;
    if (replica.isWitness()) return;
    const { view, hello } = await replica.inspect(() => ({
      view: replica.view(),
      hello: this.#hello(),
    }));
    try {
      if (hello.mark === undefined || replica.stall)
        throw replica.stall ?? new ProtocolError('No snapshot can be made just now. Try again.');
      const ranges = await liveRanges(
        view.committed,
        await firstBlocksToSend(replica, { isForWitness: false }),
        awaitsUpgrade(replica),
      );
      const pages: string[] = [];
      for (let from = '\x00'; ; this.sentPages++) {
        const rows = await readPage(view.committed, ranges, from, replica.retention.pageBytes);
        const last = rows.at(-1);
        if (last === undefined) break;
        const [place, page] = [
          { box: boxOf(replica.space), number: 0 },
          writeRows(new Writer(), rows).finish(),
        ];
        const { label, bytes } = labelled(
          place,
          wrap(page, place, await this.#replica.sealingKey(), replica.environment),
        );
        await this.#deliver(label, bytes);
        pages.push(label.id);
        from = keyAfter(last[0]);
      }
      await this.sendLetter({ pages }, hello);
    } finally {
      view.release();
    }
  }

  async sendLetter(cargo: Cargo, hello: Hello = this.#hello()): Promise<void> {
    const report = ownReport(this.#services);
    await this.#send({ ...hello, report, ...cargo }, await this.#replica.sealingKey());
    this.sentBlocks += cargo.blocks?.length ?? 0;
  }

  /** What a session would tell a removed member, under a key that seals nothing else. */
  async sendFarewell(to: FeedId): Promise<void> {
    const { environment, roster } = this.#replica;
    const farewell = await this.#replica.inspect((step) => farewellTo(to, step));
    const recipients = [
      ...(await this.#replica.sealingKey()).recipients,
      ...[roster.get(to)?.publicKey ?? []].flat(),
    ];
    const key = { recipients, secret: environment.randomBytes(secretKeyBytes), era: noEra };
    await this.#send({ heads: [], farewell: { ...farewell, to } }, key);
  }

  async #send(contents: Hello & Partial<Letter>, key: Key): Promise<void> {
    const { signer, roster, self, space, environment } = this.#replica;
    const sender = { publicKey: signer.publicKey, chain: roster.chainOf(self), era: key.era };
    const letter = { ...emptyLetter, ...sender, ...contents };
    const place = { box: boxOf(space), number: ++this.#lastNumber };
    const body = wrap(encodeLetter(letter, place, key.secret, signer), place, key, environment);
    const { label, bytes } = labelled(place, body);
    await this.#deliver(label, bytes, letter);
    this.letters++;
  }

  #hello(): Hello {
    const { log, mark } = this.#replica;
    return { mark, heads: [...log.heads.values()].map(announced) };
  }
}
