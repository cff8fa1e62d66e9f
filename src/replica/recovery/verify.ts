import { DamagedError } from '../../base/errors.ts';
import { type KeyRange, pagesOf, type RowSource } from '../../base/range.ts';
import { throwIfAborted } from '../../base/waiting.ts';
import { counted } from '../../base/words.ts';
import type { FeedId, SpaceId } from '../../consensus/ids.ts';
import { thisSoftware } from '../../consensus/software.ts';
import { StateDigest } from '../../machine/digest.ts';
import { allState } from '../../machine/keys.ts';
import { flawsInFeatures } from '../../machine/state-machine.ts';
import { Ledger } from '../ledger.ts';
import { flawInFeed } from '../snapshot/check.ts';

export interface Verification {
  ok: boolean;
  /** What is wrong, in words; empty if nothing is. */
  problems: string[];
  /** How much was checked. */
  rows: number;
  keys: number;
  blocks: number;
}

/** Every row that a replica writes. */
export const everyRow: readonly KeyRange[] = [{ gte: 'A', lt: allState.gte }, allState];

/** Reads every row against its checksum, the data against its digest and its indexes, and each feed against its signature. */
export async function verifyRows(
  rows: RowSource,
  space: SpaceId,
  self: FeedId,
  signal?: AbortSignal,
): Promise<Verification> {
  const result: Verification = { ok: true, problems: [], rows: 0, keys: 0, blocks: 0 };
  const attempt = async <T>(check: () => Promise<T>): Promise<T | undefined> => {
    try {
      return await check();
    } catch (error) {
      if (!(error instanceof DamagedError)) throw error;
      result.problems.push(error.detail);
      return undefined;
    }
  };

  const data = new StateDigest(thisSoftware.edition);
  for (const range of everyRow) {
    await attempt(async () => {
      for await (const page of pagesOf(rows, { ...range, reverse: false })) {
        throwIfAborted(signal, 'verifying');
        result.rows += page.length;
        for (const [key, value] of page) data.replace(key, undefined, value);
      }
    });
  }
  const isAllRead = result.problems.length === 0;
  const ledger = await attempt(() => Ledger.load(rows, space, self));
  const { keys, digest } = data.summary;
  if (ledger && isAllRead && ledger.summary.digest !== digest) {
    result.problems.push(
      `The data does not match its digest: it has ${counted(keys, 'key')}, where ${counted(ledger.summary.keys, 'key')} were written.`,
    );
  } else if (ledger && isAllRead && !data.matches(ledger.summary)) {
    result.problems.push(
      'The rows of the indexes, leases, escrow, ids and the like do not match their digest.',
    );
  }
  if (ledger && isAllRead)
    result.problems.push(...((await attempt(() => flawsInFeatures(rows, ledger.catalog))) ?? []));
  for (const state of ledger?.feeds.all ?? []) {
    const flaw = await attempt(() =>
      flawInFeed(rows, state, state.dropped + 1, ledger?.roster.verifierOf(state.feed)),
    );
    if (flaw !== undefined)
      result.problems.push(`In the feed of ${ledger?.nameOf(state.feed)}, ${flaw}.`);
    result.blocks += state.seq - state.dropped;
  }
  return {
    ...result,
    keys,
    ok: result.problems.length === 0,
    problems: [...new Set(result.problems)],
  };
}
