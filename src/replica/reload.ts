// The store can change without a step: by a snapshot, or by a failed flush that landed after all. This
// works out, for watchers, what such a change has decided.
import type { RowSource } from '../base/range.ts';
import type { Changes } from '../machine/feature.ts';
import type { StateKey } from '../machine/keys.ts';
import { committed, deferred } from '../machine/outcome.ts';
import type { Decided } from './decided.ts';
import { outcomesKey, readRow } from './layout.ts';
import type { Ledger } from './ledger.ts';
import { decodeOutcomes } from './outcome-rows.ts';

export interface ReloadDelta {
  /** The transactions that were pending here, and have been decided. */
  readonly writes: readonly Decided[];
  /** All other changes, as one write whose id is empty. */
  readonly rest: Decided;
  /** The keys that had a tentative value before. */
  readonly pendingKeys: ReadonlySet<StateKey>;
}

export async function decidedByReload(
  before: Ledger,
  after: Ledger,
  rows: RowSource,
  changedKeys: ReadonlySet<StateKey>,
): Promise<ReloadDelta> {
  const valuesOf = async (keys: Iterable<StateKey>): Promise<Changes> => {
    const values: Changes = new Map();
    for (const key of keys) values.set(key, (await rows.get(key)) ?? null);
    return values;
  };
  const writes: Decided[] = [];
  const pendingKeys = new Set<StateKey>();
  const otherKeys = new Set(changedKeys);
  for (const feed of before.backlog.writesByFeed.keys()) {
    for (const block of before.backlog.blocksOf(feed)) {
      const hasRun = block.seq <= after.feeds.get(feed).applied;
      const stored = hasRun ? await readRow(rows, outcomesKey(block), decodeOutcomes) : undefined;
      for (const [index, write] of block.writes.entries()) {
        if (write.kind !== 'transaction') continue;
        const keys = write.versions.map(({ key }) => key);
        for (const key of keys) pendingKeys.add(key);
        const outcome = stored?.outcomes[index];
        // A write that was parked has not changed anything yet.
        if (outcome === undefined || outcome === deferred) continue;
        if (outcome.status === 'committed') for (const key of keys) otherKeys.delete(key);
        writes.push({
          id: write.id,
          outcome,
          transaction: write.transaction,
          changes: await valuesOf(keys),
        });
      }
    }
  }
  return {
    writes,
    rest: { id: '', outcome: committed, changes: await valuesOf(otherKeys) },
    pendingKeys,
  };
}
