// Makes parcels of what a replica holds.
import { Writer } from '../../base/codec.ts';
import { ProtocolError } from '../../base/errors.ts';
import { keyAfter } from '../../base/range.ts';
import { Enforcer } from '../../bounds/enforcer.ts';
import type { Block } from '../../protocol/block.ts';
import type { Replica } from '../../replica/replica.ts';
import type { Span } from '../../replica/rows.ts';
import { liveRanges, readPage, writeRows } from '../../replica/snapshot/pages.ts';
import { currentKey, keyHolders } from '../../replica/space-key.ts';
import { announced, type Hello } from '../frames.ts';
import { boxOf, type Label, labelled } from './label.ts';
import { encodeLetter, type Letter } from './letter.ts';
import { wrap } from './wrapping.ts';

const targetBlocks = 4_096;

/** A page of a snapshot has no letter. */
export type Deliver = (label: Label, bytes: Uint8Array, letter?: Letter) => Promise<void>;

type Cargo = Partial<Pick<Letter, 'blocks' | 'pages' | 'isPlea'>>;

export class Packer {
  sentBlocks = 0;
  sentPages = 0;
  letters = 0;
  readonly #replica: Replica;
  readonly #deliver: Deliver;
  #lastNumber: number;

  constructor(replica: Replica, lastNumber: number, deliver: Deliver) {
    this.#replica = replica;
    this.#lastNumber = lastNumber;
    this.#deliver = deliver;
  }

  /** The blocks of these spans, or a snapshot if some have been dropped. */
  async sendSpans(spans: readonly Span[]): Promise<void> {
    const { log, retention } = this.#replica;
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
    const { view, hello } = await replica.inspect(() => ({
      view: replica.view(),
      hello: this.#hello(),
    }));
    try {
      if (hello.mark === undefined || replica.stall)
        throw replica.stall ?? new ProtocolError('No snapshot can be made just now. Try again.');
      const ranges = await liveRanges(view.committed);
      const pages: string[] = [];
      for (let from = '\x00'; ; this.sentPages++) {
        const rows = await readPage(view.committed, ranges, from, replica.retention.pageBytes);
        const last = rows.at(-1);
        if (last === undefined) break;
        const { label, bytes } = await this.#seal(0, () => writeRows(new Writer(), rows).finish());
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
    const { signer, roster, self } = this.#replica;
    const { blocks = [], pages = [], isPlea = false } = cargo;
    const report = Enforcer.of(this.#replica).keeper.grapevine.own;
    const { publicKey } = signer;
    const unsealed = {
      ...hello,
      publicKey,
      chain: roster.chainOf(self),
      report,
      blocks,
      pages,
      isPlea,
    };
    const { label, bytes, era } = await this.#seal(++this.#lastNumber, (place, { era, secret }) =>
      encodeLetter({ ...unsealed, era }, place, secret, signer),
    );
    await this.#deliver(label, bytes, { ...unsealed, era });
    this.sentBlocks += blocks.length;
    this.letters++;
  }

  #hello(): Hello {
    const { log, mark } = this.#replica;
    return { mark, heads: [...log.heads.values()].map(announced) };
  }

  /** The key is asked for anew after the contents are known, so a removal takes effect at the next parcel. */
  async #seal(
    number: number,
    encode: (place: Omit<Label, 'id'>, key: { secret: Uint8Array; era: string }) => Uint8Array,
  ): Promise<{ label: Label; bytes: Uint8Array; era: string }> {
    const replica = this.#replica;
    const key = await replica.update((step) => ({
      ...currentKey(step, replica.environment),
      recipients: keyHolders(step.ledger).map(({ publicKey }) => publicKey),
    }));
    const place = { box: boxOf(replica.space), number };
    const body = wrap(encode(place, key), place, key, replica.environment);
    return { ...labelled(place, body), era: key.era };
  }
}
