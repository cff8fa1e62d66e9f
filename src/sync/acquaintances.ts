// What other members are known to hold. Forgetting it only makes a bundle larger.
import { Writer } from '../base/codec.ts';
import type { FeedId, Position } from '../consensus/ids.ts';
import { acquaintanceKey, decodeRow } from '../replica/layout.ts';
import type { Replica } from '../replica/replica.ts';
import { readPositions, writePositions } from '../services/bounds/report.ts';

export type Vector = Map<FeedId, number>;

const maxUnsaved = 256;
const unsaved = new WeakMap<Replica, Map<FeedId, Vector>>();

/** Returns the vector, raised to the positions. */
export function raise(vector: Vector, positions: Iterable<Position>): Vector {
  for (const { feed, seq } of positions) if (seq > (vector.get(feed) ?? 0)) vector.set(feed, seq);
  return vector;
}

export const positionsOf = (vector: Vector): Position[] =>
  [...vector].map(([feed, seq]) => ({ feed, seq }));

/** The member has said itself that it holds these. */
export function noteHeld(replica: Replica, member: FeedId, heads: readonly Position[]): void {
  const all = unsaved.get(replica) ?? new Map<FeedId, Vector>();
  unsaved.set(replica, all);
  if (all.has(member) || all.size < maxUnsaved)
    all.set(member, raise(all.get(member) ?? new Map(), heads));
}

const decode = (row: Uint8Array | undefined): Vector =>
  raise(new Map(), row ? decodeRow(row, 'row of holdings', readPositions) : []);

/** Call just before the replica closes. */
export function saveAcquaintances(replica: Replica): void {
  const all = unsaved.get(replica);
  if (all === undefined || replica.halt !== undefined) return;
  replica
    .update(async ({ draft }) => {
      for (const [member, vector] of all) {
        const stored = decode(await draft.get(acquaintanceKey(member)));
        if ([...vector].every(([feed, seq]) => seq <= (stored.get(feed) ?? 0))) continue;
        const merged = positionsOf(raise(stored, positionsOf(vector)));
        draft.set(acquaintanceKey(member), writePositions(new Writer(), merged).finish());
      }
    })
    .catch(() => {});
}

/** What it has said, and all that its blocks follow. */
export async function heldBy(replica: Replica, member: FeedId): Promise<Vector> {
  const { log } = replica;
  const known = decode(await replica.inspect(({ draft }) => draft.get(acquaintanceKey(member))));
  raise(known, positionsOf(unsaved.get(replica)?.get(member) ?? new Map()));
  const followed = new Map(known);
  raise(known, [{ feed: member, seq: log.heads.get(member)?.seq ?? 0 }]);
  for (;;) {
    raise(followed, log.dropped);
    const spans = log
      .spansBeyond((feed) => followed.get(feed) ?? 0)
      .map((span) => ({ ...span, through: Math.min(span.through, known.get(span.feed) ?? 0) }))
      .filter(({ after, through }) => after < through);
    if (spans.length === 0) return known;
    for (const { feed, through } of spans) followed.set(feed, through);
    for await (const block of log.read(spans)) raise(known, block.follows);
  }
}
