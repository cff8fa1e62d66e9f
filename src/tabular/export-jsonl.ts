import type { Key } from '../machine/keys.ts';
import { toJson } from '../machine/tagged-json.ts';
import type { Value } from '../machine/value.ts';

export type Entries = AsyncIterable<{ key: Key; value: Value }>;

/** Output is handed on in pieces of about this length, to spare a write for every line. */
export const pieceLength: number = 64 * 1024;

/** One `{key, value}` line an entry. Importing with `--key key --value value` restores them. */
export async function* exportJsonLines(entries: Entries): AsyncGenerator<string> {
  let piece = '';
  for await (const { key, value } of entries) {
    piece += `${JSON.stringify({ key: toJson(key), value: toJson(value) })}\n`;
    if (piece.length < pieceLength) continue;
    yield piece;
    piece = '';
  }
  if (piece !== '') yield piece;
}
