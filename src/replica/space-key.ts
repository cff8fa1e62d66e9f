// The key that parcels are sealed with. It belongs to an era: the set of those who may not have it.
// A replica uses, takes and hands on only a key of the era that it knows itself, so a removal retires
// the key with no election, and nobody can plant one for an era that shuts it out.

import { toHex } from '../base/bytes.ts';
import { Writer } from '../base/codec.ts';
import { type Hash, sha256 } from '../base/crypto.ts';
import type { FeedId } from '../consensus/ids.ts';
import { Membership } from '../consensus/membership.ts';
import { isQuorumOf, seatsOf } from '../consensus/policy.ts';
import type { Admission } from '../consensus/roster.ts';
import { spaceKeyKey } from './layout.ts';
import type { ReplicaState } from './port.ts';
import { type SpaceKey, secretBytes, writeSpaceKey } from './space-key-codec.ts';
import type { Step } from './step.ts';

/** A removal counts while it is still pending, unless that member's vote is needed. The last to be removed is the first to be asked. */
function shutOut(ledger: ReplicaState): Set<FeedId> {
  const { membership, backlog } = ledger;
  const expected = new Membership(membership);
  for (const { change, author } of backlog.membershipChanges()) expected.apply(change, author);
  const staying = expected.members.map(({ feed }) => feed);
  const out = new Set(expected.departures.map(({ feed }) => feed));
  for (const feed of [...out].reverse()) {
    if (membership.departureOf(feed) || isQuorumOf(staying, ledger)) break;
    if (seatsOf([feed], ledger).length > 0 && out.delete(feed)) staying.push(feed);
  }
  return out;
}

// Mutant key-kept-after-removal: value (_: unknown) => $(new Set())
const eraOf = (feeds: ReadonlySet<FeedId>): Hash => sha256([...feeds].sort().join(''));

export function keyHolders(ledger: ReplicaState): Admission[] {
  const out = shutOut(ledger);
  return ledger.roster.admissions.filter(({ feed }) => !out.has(feed));
}

/** Whether a key of this era may pass between this replica and that member. */
export function mayShare({ era }: SpaceKey, member: FeedId, ledger: ReplicaState): boolean {
  const out = shutOut(ledger);
  return era === eraOf(out) && ledger.roster.get(member) !== undefined && !out.has(member);
}

/** Makes one if the era has changed. */
export function currentKey(step: Step): SpaceKey {
  step.author.closeBlock();
  const { spaceKey } = step.ledger;
  const era = eraOf(shutOut(step.ledger));
  if (spaceKey?.era === era) return spaceKey;
  return keep({ era, secret: step.environment.randomBytes(secretBytes) }, step);
}

/** Of two keys that were made for one era, everyone ends up with the lower. */
export function isBetterKey(offered: SpaceKey, held: SpaceKey | undefined): boolean {
  return held?.era !== offered.era || toHex(offered.secret) < toHex(held.secret);
}

export function adoptKey(key: SpaceKey, from: FeedId, step: Step): void {
  if (isBetterKey(key, step.ledger.spaceKey) && mayShare(key, from, step.ledger)) keep(key, step);
}

function keep(key: SpaceKey, { ledger, draft }: Step): SpaceKey {
  ledger.spaceKey = key;
  draft.set(spaceKeyKey, writeSpaceKey(new Writer(), key).finish());
  return key;
}
