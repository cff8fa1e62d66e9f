// The helpers of bytes.ts that are the same in a browser.

// biome-ignore lint/suspicious/noControlCharactersInRegex: the whole of ASCII is meant
const ascii = /^[\x00-\x7f]*$/;

/** If so, the text is its own `ByteString`. */
export function isAscii(text: string): boolean {
  return ascii.test(text);
}

/** False if UTF-8 cannot hold the text, because it has half of a surrogate pair. */
export function isWellFormed(text: string): boolean {
  return !/\p{Surrogate}/u.test(text);
}

export function compareStrings(a: string, b: string): number {
  if (a === b) return 0;
  return a < b ? -1 : 1;
}
