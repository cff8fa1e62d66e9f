// From a carrier's bytes to what a member is known to have said.
import { Reader } from '../../base/codec.ts';
import { RefusedError } from '../../base/errors.ts';
import type { Row } from '../../base/range.ts';
import { type FeedId, feedIdOf } from '../../consensus/ids.ts';
import { readRows } from '../../replica/snapshot/pages.ts';
import type { SpaceKey } from '../../replica/space-key-codec.ts';
import type { Party } from '../greeting.ts';
import { flaw, type Label, labelBytes, nameOf, readLabel } from './label.ts';
import { decodeLetter, type Letter } from './letter.ts';
import { unwrap } from './wrapping.ts';

export interface Opened extends Letter {
  readonly sender: FeedId;
  readonly key: SpaceKey;
}

/** A parcel that is whole, but not for this replica. */
export class LockedOutError extends RefusedError {}

function open(
  bytes: Uint8Array,
  label: Label,
  { replica, seed }: Party,
): NonNullable<ReturnType<typeof unwrap>> {
  if (nameOf(readLabel(bytes)) !== nameOf(label))
    throw flaw('is not the parcel that its name says');
  const held = replica.spaceKey?.secret;
  const opened = unwrap(bytes.subarray(labelBytes), label, { seed, held });
  if (opened !== undefined) return opened;
  throw new LockedOutError(
    'is sealed with a key that this replica was not given: either this member has been removed, or the sender has yet to hear that it joined',
  );
}

export function openLetter(bytes: Uint8Array, label: Label, party: Party): Opened {
  const { replica } = party;
  const { contents, secret } = open(bytes, label, party);
  const letter = decodeLetter(contents, label, secret);
  const hasLeft = (feed: FeedId): boolean => replica.departureOf(feed) !== undefined;
  if (!replica.roster.recognises(letter.publicKey, letter.chain, hasLeft))
    throw flaw('was sent by no member of this space');
  return { ...letter, sender: feedIdOf(letter.publicKey), key: { secret, era: letter.era } };
}

/** A signed letter has named its id, which vouches for it. */
export function openPage(bytes: Uint8Array, label: Label, party: Party): Row[] {
  const reader = new Reader(open(bytes, label, party).contents, 'parcel');
  return reader.end(readRows(reader));
}

export function openCargo(bytes: Uint8Array, label: Label, party: Party): Uint8Array {
  return open(bytes, label, party).contents;
}
