// The messages about files between two members. docs/formats.md has the table.
import { Reader, Writer } from '../../base/codec.ts';
import { type Hash, hashBytes } from '../../base/crypto.ts';
import { VersionError } from '../../base/errors.ts';
import { type ContentId, isContentId, maxChunkBytes } from '../chunks/content.ts';

/** The most chunks that may be requested and not yet sent, and the most items in one message. */
export const maxAsked = 4_096;

export type Message =
  | { readonly kind: 'hello' }
  | { readonly kind: 'want'; readonly hashes: readonly Hash[] }
  /** In the order in which they were wanted. Undefined is one that the sender lacks. */
  | { readonly kind: 'chunks'; readonly chunks: readonly (Uint8Array | undefined)[] }
  /** The sender now has these contents, so a peer that was refused them may ask again. */
  | { readonly kind: 'gained'; readonly contents: readonly ContentId[] };

const kinds: readonly Message['kind'][] = ['hello', 'want', 'chunks', 'gained'];

export function encodeMessage(message: Message): Uint8Array {
  const chunks = message.kind === 'chunks' ? message.chunks : [];
  const writer = new Writer(chunks.reduce((sum, chunk) => sum + (chunk?.length ?? 0) + 8, 64));
  writer.uint(kinds.indexOf(message.kind));
  if (message.kind === 'want') writer.list(message.hashes, (hash) => writer.hex(hash));
  if (message.kind === 'gained') writer.list(message.contents, (content) => writer.text(content));
  if (message.kind === 'chunks')
    writer.list(chunks, (chunk) => writer.optional(chunk, (bytes) => writer.bytes(bytes)));
  return writer.finish();
}

export function readContentId(reader: Reader): ContentId {
  const text = reader.text(100);
  return isContentId(text) ? text : reader.fail('a content is misnamed');
}

export function decodeMessage(bytes: Uint8Array): Message {
  const reader = new Reader(bytes, 'message about files');
  const kind = kinds[reader.uint()];
  switch (kind) {
    case 'hello':
      return reader.end({ kind });
    case 'want':
      return reader.end({ kind, hashes: reader.list(maxAsked, () => reader.hex(hashBytes)) });
    case 'gained':
      return reader.end({ kind, contents: reader.list(maxAsked, readContentId) });
    case 'chunks':
      return reader.end({
        kind,
        chunks: reader.list(maxAsked, () => reader.optional(() => reader.bytes(maxChunkBytes))),
      });
    default:
      throw new VersionError(
        "The peer's files speak of something that a newer Quorate knows. Upgrade this one.",
      );
  }
}
