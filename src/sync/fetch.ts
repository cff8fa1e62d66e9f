// A peer's whole snapshot, for a replica that is too damaged to run.

import type { Environment } from '../base/environment.ts';
import { errorFromCode, RemovedError, UnreachableError } from '../base/errors.ts';
import type { RowSource } from '../base/range.ts';
import type { FeedId, SpaceId } from '../consensus/ids.ts';
import { Roster } from '../consensus/roster.ts';
import { thisSoftware } from '../consensus/software.ts';
import { describeReason } from '../machine/reasons.ts';
import { allAdmissions } from '../replica/layout.ts';
import { decodeAdmission } from '../replica/member-rows.ts';
import { readableRows } from '../replica/recovery/salvage.ts';
import { defaultRetention } from '../replica/retention.ts';
import { type PageSource, stageOn, stageSnapshot } from '../replica/snapshot/staging.ts';
import type { Store } from '../storage/store.ts';
import { encodeFrame, type Frame } from './frames.ts';
import type { Caller } from './greeting.ts';
import type { Link } from './link.ts';
import { decodePacked } from './packing.ts';

/** Knows the members from whatever of the old store can be read. */
export async function callerFrom(
  old: RowSource,
  identity: { space: SpaceId; self: FeedId; seed: Uint8Array },
  environment: Environment,
): Promise<Caller> {
  const roster = new Roster(identity.space);
  for (const [, bytes] of await readableRows(old, allAdmissions))
    roster.add(decodeAdmission(bytes));
  return {
    seed: identity.seed,
    replica: {
      ...identity,
      roster,
      environment,
      departureOf: () => undefined,
      software: thisSoftware,
      requiredEdition: 1,
    },
  };
}

/** Stages the snapshot, log included, in `store`, and closes the link. */
export async function fetchSnapshot(link: Link, store: Store, self: FeedId): Promise<void> {
  const next = async <Kind extends Frame['kind']>(
    kind: Kind,
  ): Promise<Extract<Frame, { kind: Kind }>> => {
    // The peer also says hello and passes on addresses, as it would to any member.
    for (;;) {
      const frame = decodePacked(await link.receive());
      if (frame.kind === kind) return frame as Extract<Frame, { kind: Kind }>;
      if (frame.kind === 'farewell')
        throw new RemovedError(
          `${describeReason(frame.reason)}. To come back, give an invitation's token and a name.`,
        );
      if (frame.kind !== 'goodbye') continue;
      throw frame.error
        ? errorFromCode(frame.error.code, `The peer cannot give a snapshot: ${frame.error.message}`)
        : new UnreachableError('The peer hung up. Try again.');
    }
  };
  const ask: PageSource = async (from, digest) => {
    link.send(encodeFrame({ kind: 'want', from, digest }));
    return (await next('page')).rows;
  };
  try {
    link.send(encodeFrame({ kind: 'fetch' }));
    await next('offer');
    await stageSnapshot(stageOn(store), ask, {
      pageBytes: defaultRetention.pageBytes,
      wantsState: true,
      self,
    });
    link.send(encodeFrame({ kind: 'goodbye' }));
  } finally {
    link.close();
  }
}
