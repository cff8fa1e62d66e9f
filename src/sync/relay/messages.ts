// What a relay and its clients say, over the same channel as members use. One request is open at a time.
import { Reader, Writer } from '../../base/codec.ts';
import { errorFromCode, type QuorateError } from '../../base/errors.ts';
import { limits } from '../../base/limits.ts';
import { excerpt } from '../../base/words.ts';
import { type Label, readBox, readLabelFields, writeLabelFields } from '../parcels/label.ts';

export const maxListed = 1_000;
export const receiptBytes = 8;

export interface Listed {
  readonly label: Label;
  readonly size: number;
  /** It was deleted. Only those who forward are told. */
  readonly isGone: boolean;
}

export interface Listing {
  readonly items: readonly Listed[];
  /** Where the next page, or later news, starts. It holds for this connection. */
  readonly cursor: number;
}

export type Request =
  /** Without a box, of all. */
  | { readonly kind: 'list'; readonly box: string | undefined; readonly cursor: number }
  | { readonly kind: 'get' | 'delete'; readonly label: Label }
  | { readonly kind: 'put'; readonly bytes: Uint8Array };

export type Reply =
  /** Not a reply: what was listed has changed since. */
  | { readonly kind: 'changed' }
  | { readonly kind: 'done'; readonly bytes?: Uint8Array }
  | ({ readonly kind: 'listing' } & Listing)
  | { readonly kind: 'failed'; readonly error: QuorateError };

const requestKinds: readonly Request['kind'][] = ['list', 'get', 'put', 'delete'];
const replyKinds: readonly Reply['kind'][] = ['changed', 'done', 'listing', 'failed'];

/** Each reply ends in a receipt that the next request must repeat, so nobody can ask faster than they read. */
export function encodeRequest(request: Request, receipt: string): Uint8Array {
  const writer = new Writer().uint(requestKinds.indexOf(request.kind));
  if (request.kind === 'list')
    writer.optional(request.box, (box) => writer.hex(box)).uint(request.cursor);
  else if (request.kind === 'put') writer.bytes(request.bytes);
  else writeLabelFields(writer, request.label);
  return writer.hex(receipt).finish();
}

export function decodeRequest(bytes: Uint8Array): [Request, receipt: string] {
  const reader = new Reader(bytes, 'request');
  const kind = requestKinds[reader.uint(requestKinds.length - 1)] as Request['kind'];
  const read = (): Request => {
    if (kind === 'list')
      return { kind, box: reader.optional(() => readBox(reader)), cursor: reader.uint() };
    if (kind === 'put') return { kind, bytes: reader.bytes(limits.maxParcelBytes) };
    return { kind, label: readLabelFields(reader) };
  };
  return reader.end([read(), reader.hex(receiptBytes)]);
}

export function encodeReply(reply: Reply, receipt: string): Uint8Array {
  const writer = new Writer().uint(replyKinds.indexOf(reply.kind));
  if (reply.kind === 'done') writer.optional(reply.bytes, (bytes) => writer.bytes(bytes));
  if (reply.kind === 'failed')
    writer.text(reply.error.code).text(excerpt(reply.error.message, 500));
  if (reply.kind === 'listing')
    writer
      .list(reply.items, ({ label, size, isGone }) =>
        writeLabelFields(writer, label).uint(size).flag(isGone),
      )
      .uint(reply.cursor);
  return writer.hex(receipt).finish();
}

export function decodeReply(bytes: Uint8Array): [Reply, receipt: string] {
  const reader = new Reader(bytes, "relay's reply");
  const kind = replyKinds[reader.uint(replyKinds.length - 1)] as Reply['kind'];
  const read = (): Reply => {
    switch (kind) {
      case 'changed':
        return { kind };
      case 'done':
        return { kind, bytes: reader.optional(() => reader.bytes(limits.maxParcelBytes + 1)) };
      case 'failed': {
        // A relay must not be able to pass its words off as a verdict on this replica.
        const code = reader.text(64) === 'STORAGE' ? 'STORAGE' : 'PEER_REFUSED';
        return {
          kind,
          error: errorFromCode(code, `The relay says: ${excerpt(reader.text(4_000), 500)}`),
        };
      }
      case 'listing': {
        const items = reader.list(maxListed, () => ({
          label: readLabelFields(reader),
          size: reader.uint(),
          isGone: reader.flag(),
        }));
        return { kind, items, cursor: reader.uint() };
      }
    }
  };
  return reader.end([read(), reader.hex(receiptBytes)]);
}
