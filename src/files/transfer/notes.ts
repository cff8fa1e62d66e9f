// The small parcels that go with crates of chunks. docs/formats.md has the table.
import { Reader, Writer } from '../../base/codec.ts';
import { type Hash, hashBytes } from '../../base/crypto.ts';
import { type ContentId, maxChunkBytes } from '../chunks/content.ts';
import { readContentId } from './messages.ts';

export const maxNoteItems = 40_000;
const idBytes = 16;

export type Note =
  /** What some crates hold, and the contents that they were packed for. */
  | {
      readonly kind: 'manifest';
      readonly atMs: number;
      readonly contents: readonly ContentId[];
      readonly crates: readonly { readonly id: string; readonly hashes: readonly Hash[] }[];
    }
  /** Parcels that its sender could not open. Whoever has their chunks sends those again. */
  | { readonly kind: 'plea'; readonly ids: readonly string[] }
  /** In a bundle: some of what its sender has, so that a bundle for that member can leave it out. */
  | {
      readonly kind: 'holding';
      readonly member: string;
      readonly isFirst: boolean;
      readonly marks: readonly string[];
    };

const kinds: readonly Note['kind'][] = ['manifest', 'plea', 'holding'];

/** Enough of a content's hash to tell it from the others. */
export const markOf = (content: ContentId): string => content.slice(0, 16);

export function encodeNote(note: Note): Uint8Array {
  const writer = new Writer().uint(kinds.indexOf(note.kind));
  if (note.kind === 'plea') return writer.list(note.ids, (id) => writer.hex(id)).finish();
  if (note.kind === 'holding')
    return writer
      .hex(note.member)
      .flag(note.isFirst)
      .list(note.marks, (mark) => writer.hex(mark))
      .finish();
  writer.uint(note.atMs).list(note.contents, (content) => writer.text(content));
  return writer
    .list(note.crates, ({ id, hashes }) => writer.hex(id).list(hashes, (hash) => writer.hex(hash)))
    .finish();
}

export function decodeNote(bytes: Uint8Array): Note {
  const reader = new Reader(bytes, 'note about files');
  const kind = kinds[reader.uint(kinds.length - 1)] as Note['kind'];
  const list = <T>(read: (reader: Reader) => T): T[] => reader.list(2 * maxNoteItems, read);
  if (kind === 'plea') return reader.end({ kind, ids: list(() => reader.hex(idBytes)) });
  if (kind === 'holding')
    return reader.end({
      kind,
      member: reader.hex(8),
      isFirst: reader.flag(),
      marks: list(() => reader.hex(8)),
    });
  return reader.end({
    kind,
    atMs: reader.uint(),
    contents: list(readContentId),
    crates: list(() => ({ id: reader.hex(idBytes), hashes: list(() => reader.hex(hashBytes)) })),
  });
}

export function encodeCrate(chunks: readonly Uint8Array[]): Uint8Array {
  const writer = new Writer(chunks.reduce((sum, chunk) => sum + chunk.length + 5, 9));
  return writer.list(chunks, (chunk) => writer.bytes(chunk)).finish();
}

export function decodeCrate(bytes: Uint8Array): Uint8Array[] {
  const reader = new Reader(bytes, 'crate');
  return reader.end(reader.list(maxNoteItems, () => reader.bytes(maxChunkBytes)));
}
