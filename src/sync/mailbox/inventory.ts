// What a replica has learned of the parcels in one mailbox, so that it reads each only once.
import { Writer } from '../../base/codec.ts';
import { limits } from '../../base/limits.ts';
import { type FeedId, readFeed, readPositions, writePositions } from '../../consensus/ids.ts';
import { positionsOf, raise, type Vector } from '../../replica/holdings.ts';
import { decodeRow } from '../../replica/layout.ts';
import type { Span } from '../../replica/rows.ts';
import { bytesOf } from '../frames.ts';
import { idBytes, type Label } from '../parcels/label.ts';
import type { Letter } from '../parcels/letter.ts';
import { Coverage } from './coverage.ts';

/** A letter that has been opened and checked. */
export interface Entry {
  readonly id: string;
  readonly number: number;
  /** The name and version of the copy that was. */
  readonly copy: string;
  readonly sender: FeedId;
  /** For a snapshot, each feed from its start. */
  readonly spans: readonly Span[];
  readonly blockBytes: number;
  readonly pages: readonly string[];
  /** Of the sender's report in it, or 0. */
  readonly reportSerial: number;
  readonly farewellTo: FeedId | undefined;
  /** It is a plea that this replica has yet to answer. */
  isOwed: boolean;
}

export const copyOf = (name: string, version: string): string => `${name} ${version}`;

export function entryOf(
  { id, number }: Label,
  copy: string,
  sender: FeedId,
  letter: Letter,
): Entry {
  const { blocks, pages, heads, report } = letter;
  const spans =
    pages.length > 0
      ? heads.map(({ feed, seq }) => ({ feed, after: 0, through: seq }))
      : Coverage.of(blocks).spans;
  const reportSerial = report?.stamp.serial ?? 0;
  return {
    id,
    number,
    copy,
    sender,
    spans,
    pages,
    blockBytes: bytesOf(blocks),
    reportSerial,
    farewellTo: letter.farewell?.to,
    isOwed: letter.isPlea,
  };
}

export class Inventory {
  readonly entries: Map<string, Entry> = new Map();
  /** How far the senders of those letters had got. */
  readonly heard: Vector = new Map();
  /** When each page was first seen that no letter names. */
  readonly strays: Map<string, number> = new Map();
  /** What this replica last asked for. */
  plea: { readonly cause: string; readonly atMs: number } | undefined;

  static decode(bytes: Uint8Array | undefined): Inventory {
    const inventory = new Inventory();
    if (bytes === undefined) return inventory;
    return decodeRow(bytes, 'row of a mailbox', (reader) => {
      const any = Number.MAX_SAFE_INTEGER;
      const id = (): string => reader.hex(idBytes);
      const entries = reader.list(any, () => ({
        id: id(),
        number: reader.uint(),
        copy: reader.text(limits.maxKeyBytes),
        sender: readFeed(reader),
        spans: reader.list(any, () => ({
          feed: readFeed(reader),
          after: reader.uint(),
          through: reader.uint(),
        })),
        blockBytes: reader.uint(),
        pages: reader.list(any, id),
        reportSerial: reader.uint(),
        farewellTo: reader.optional(() => readFeed(reader)),
        isOwed: reader.flag(),
      }));
      for (const entry of entries) inventory.entries.set(entry.id, entry);
      raise(inventory.heard, readPositions(reader));
      reader.list(any, () => inventory.strays.set(id(), reader.uint()));
      inventory.plea = reader.optional(() => ({ cause: id(), atMs: reader.uint() }));
      return inventory;
    });
  }

  encode(): Uint8Array {
    const writer = new Writer();
    writer.list([...this.entries.values()], (entry) =>
      writer
        .hex(entry.id)
        .uint(entry.number)
        .text(entry.copy)
        .hex(entry.sender)
        .list(entry.spans, ({ feed, after, through }) => writer.hex(feed).uint(after).uint(through))
        .uint(entry.blockBytes)
        .list(entry.pages, (id) => writer.hex(id))
        .uint(entry.reportSerial)
        .optional(entry.farewellTo, (feed) => writer.hex(feed))
        .flag(entry.isOwed),
    );
    return writePositions(writer, positionsOf(this.heard))
      .list([...this.strays], ([id, sinceMs]) => writer.hex(id).uint(sinceMs))
      .optional(this.plea, ({ cause, atMs }) => writer.hex(cause).uint(atMs))
      .finish();
  }
}
