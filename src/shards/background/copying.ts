// What a hand-over copies, a page at a time: the keys, and then the ids of the writes to them.
import { decodeUtf8, fromByteString } from '../../base/bytes.ts';
import { inRange, type KeyRange, pagesOf, prefixRange, type RowSource } from '../../base/range.ts';
import { isRetryKey, retryKey, type StateKey } from '../../machine/keys.ts';
import { deferred } from '../../machine/outcome.ts';
import { decodeRetry } from '../../machine/retries.ts';
import type { Write } from '../hosting/steps.ts';
import { within } from '../map/ranges.ts';

const maxBytes = 1 << 20;
const maxRowsSeen = 10_000;

export interface CopyBatch {
  readonly writes: Write[];
  readonly ids: [string, Uint8Array][];
  /** The key at which the next batch starts. Undefined if this batch is the last. */
  next: StateKey | undefined;
}

export async function nextCopyBatch(
  source: RowSource,
  moving: readonly KeyRange[],
  from: StateKey,
): Promise<CopyBatch> {
  const batch: CopyBatch = { writes: [], ids: [], next: undefined };
  let [bytes, seen] = [0, 0];
  for (const range of within([...moving, prefixRange(retryKey(''))], [{ gte: from, lt: '\xff' }]))
    for await (const page of pagesOf(source, { ...range, reverse: false }, undefined, 2_048))
      for (const [key, value] of page) {
        if (bytes >= maxBytes || ++seen > maxRowsSeen) return { ...batch, next: key };
        if (isRetryKey(key)) {
          const { outcome, anchor } = decodeRetry(value);
          if (outcome === deferred || !moving.some((one) => inRange(anchor, one))) continue;
          batch.ids.push([decodeUtf8(fromByteString(key.slice(1))), value]);
        } else batch.writes.push([key, value]);
        bytes += key.length + value.length;
      }
  return batch;
}
