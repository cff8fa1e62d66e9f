// A snapshot is gathered beside the replica's own rows, and touches none of them until it is whole.

import type { ByteString } from '../../base/bytes.ts';
import type { Hash } from '../../base/crypto.ts';
import { ProtocolError } from '../../base/errors.ts';
import {
  inRange,
  type KeyRange,
  keyAfter,
  pagesOf,
  type Row,
  type RowSource,
} from '../../base/range.ts';
import type { FeedId } from '../../consensus/ids.ts';
import { Membership } from '../../consensus/membership.ts';
import type { Role } from '../../consensus/records.ts';
import { thisSoftware } from '../../consensus/software.ts';
import { StateDigest } from '../../machine/digest.ts';
import { allState } from '../../machine/keys.ts';
import type { Batch } from '../../storage/store.ts';
import { admissionKey, allStaged, membersKey, stagedKey, summaryKey } from '../layout.ts';
import { decodeAdmission, decodeMembers } from '../member-rows.ts';
import { decodeSummary } from '../rows.ts';
import { pageDigest, readPage, snapshotRanges } from './pages.ts';

const maxBatchRows = 4_096;

export interface Stage {
  /** Runs a reader over the store as it is now. */
  read<T>(reader: (rows: RowSource) => Promise<T>): Promise<T>;
  write(batch: Batch): Promise<void>;
}

/** Asks for the page at `from`. Undefined means that it has this digest, and so is here already. */
export type PageSource = (from: ByteString, digest: Hash) => Promise<readonly Row[] | undefined>;

/** The staged rows, under the keys that they will have. */
export function stagedRows(rows: RowSource): RowSource {
  return {
    get: (key) => rows.get(stagedKey(key)),
    async page({ gte, lt, reverse }, limit) {
      const page = await rows.page({ gte: stagedKey(gte), lt: stagedKey(lt), reverse }, limit);
      return page.map(([key, value]) => [key.slice(1), value]);
    },
  };
}

/**
 * Stages a snapshot, and checks its data against its digest. Pages that an earlier attempt left are
 * compared and not fetched again, so it resumes from any peer, however that has moved on meanwhile.
 * Without `wantsState`, or if it shows `self` to be a witness, it stops before the data.
 */
export async function stageSnapshot(
  stage: Stage,
  source: PageSource,
  options: { pageBytes: number; wantsState: boolean; self: FeedId },
): Promise<void> {
  const { pageBytes, self } = options;
  const ownAdmission = admissionKey(self);
  let role: Role | undefined;
  const wantsState = (): boolean => options.wantsState && role !== 'witness';
  const data = new StateDigest(thisSoftware.edition);
  let summary: Uint8Array | undefined;
  for (let from = '\x00'; wantsState() || from < allState.gte; ) {
    const earlier = await stage.read((rows) =>
      readPage(stagedRows(rows), snapshotRanges, from, pageBytes),
    );
    const fetched = await source(from, pageDigest(earlier));
    const page = fetched ?? earlier;
    const last = page.at(-1)?.[0];
    if (fetched !== undefined) {
      checkKeys(fetched, from);
      if (earlier.length > 0)
        await clear(stage, {
          gte: stagedKey(from),
          lt: last === undefined ? allStaged.lt : stagedKey(keyAfter(last)),
        });
      if (fetched.length > 0)
        await stage.write(new Map(fetched.map(([key, value]) => [stagedKey(key), value])));
    }
    if (last === undefined) break;
    for (const [key, value] of page) {
      if (key === summaryKey) summary = value;
      else if (key === ownAdmission) role = decodeAdmission(value).role;
      // The committed members sort after the admissions, and overrule them.
      else if (key === membersKey)
        role = new Membership(decodeMembers(value)).get(self)?.role ?? role;
      else data.replace(key, undefined, value);
    }
    from = keyAfter(last);
  }
  if (summary === undefined || (wantsState() && !data.matches(decodeSummary(summary)))) {
    throw new ProtocolError(
      "The peer's snapshot does not match its own digest, and was not used. Run `quorate verify` there.",
    );
  }
}

function checkKeys(rows: readonly Row[], from: ByteString): void {
  let least = from;
  for (const [key] of rows) {
    if (key < least || !snapshotRanges.some((range) => inRange(key, range)))
      throw new ProtocolError('Malformed snapshot: a row is out of place.');
    least = keyAfter(key);
  }
}

/** Deletes a range, over as many writes as it takes. */
export async function clear(stage: Stage, range: KeyRange): Promise<void> {
  for (let gte = range.gte; ; ) {
    const keys: ByteString[] = [];
    await stage.read(async (rows) => {
      for await (const page of pagesOf(rows, { gte, lt: range.lt, reverse: false }, maxBatchRows))
        keys.push(...page.map(([key]) => key));
    });
    const last = keys.at(-1);
    if (last === undefined) return;
    await stage.write(new Map(keys.map((key) => [key, null])));
    gte = keyAfter(last);
  }
}

/** For a store that no replica is running on, or whose loop is waiting. */
export function stageOn(store: RowSource & Pick<Stage, 'write'>): Stage {
  return { read: (reader) => reader(store), write: (batch) => store.write(batch) };
}
