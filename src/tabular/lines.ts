import type { Text } from './types.ts';

/** LF, CRLF and CR each count once. */
export function countLineBreaks(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  for (let at = text.indexOf('\r'); at >= 0; at = text.indexOf('\r', at + 1)) {
    if (text[at + 1] !== '\n') count++;
  }
  return count;
}

/** The text from the start of line `first`. */
export async function* fromLine(text: Text | Iterable<string>, first: number): Text {
  let line = 1;
  for await (const piece of text) {
    const lineBreak = /\r\n?|\n/g;
    while (line < first && lineBreak.test(piece)) line++;
    if (line === first) yield piece.slice(lineBreak.lastIndex);
  }
}
