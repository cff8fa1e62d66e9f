import type { Scan } from '../base/range.ts';

/** The checked options of a `list` or a `watch`. */
export interface Listing {
  readonly scan: Scan;
  readonly limit: number;
  readonly keyEncoding: 'text' | 'bytes';
  readonly signal: AbortSignal | undefined;
}
