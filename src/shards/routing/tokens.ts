// A search starts with a pool of tokens, divides them at each fan-out, and is complete when all are back.

export const poolTokens: bigint = 1n << 128n;

export interface Division {
  /** What the node itself returns, which includes the remainder. */
  readonly kept: bigint;
  readonly each: bigint;
  /** A share too small to divide opens a pool of its own, which must come back as well. */
  readonly minted: bigint;
}

/** Every branch gets at least one token, or its loss would go unnoticed. */
export function divide(share: bigint, children: number): Division {
  const parts = BigInt(children + 1);
  const minted = share < parts ? poolTokens : 0n;
  const each = (share + minted) / parts;
  return { kept: share + minted - each * BigInt(children), each, minted };
}

/** JSON has no integers this large. */
export function formatTokens(tokens: bigint): string {
  return `0x${tokens.toString(16)}`;
}

export function isTokens(value: unknown): value is string {
  return typeof value === 'string' && /^0x[1-9a-f][0-9a-f]{0,32}$/.test(value);
}
