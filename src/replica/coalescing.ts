// A flush or a message costs far more than the ballots in it. Those that nobody is waiting for are
// held for a moment, in case the next write comes along to share the cost.
import type { Block } from '../consensus/block.ts';
import type { FeedId } from '../consensus/ids.ts';
import { isQuorumOf } from '../consensus/policy.ts';
import { type Ballot, isBallot } from '../consensus/records.ts';
import type { ReplicaState, StepResult } from './port.ts';

export const coalesceMs = 10;

/** A block of ballots is far smaller, so a larger one need not be decoded. */
const maxBallotBlockBytes = 4 << 10;

/**
 * Whether storing a block can be put off: its ballots are for slots that are decided, or only agree
 * in rounds that this replica has already confirmed. `isAwaited` says whether anyone is waiting for the decision.
 */
export function canStoreLater(
  block: Block,
  state: ReplicaState,
  isAwaited: () => boolean,
): boolean {
  const hasConfirmed = ({ slot, parent, round }: Ballot): boolean =>
    (state.ballots.election(slot, parent).round(round).verdicts.get(state.self) ?? 'pass') !==
    'pass';
  const open = onlyBallotsIn(block)?.filter(({ slot }) => slot > state.decidedSlot);
  if (open === undefined || open.length === 0) return open !== undefined;
  return open.every((ballot) => ballot.kind !== 'pass' && hasConfirmed(ballot)) && !isAwaited();
}

/**
 * Whether all that a step has to tell is the end of elections on this replica's own writes, which
 * its contacts are enough to finish without it.
 */
export function canTellLater(
  { state, blocks, ran }: StepResult,
  contacts: ReadonlySet<FeedId>,
): boolean {
  const isOver = ({ slot }: Ballot): boolean => slot <= state.decidedSlot;
  return (
    ran.length > 0 &&
    ran.every(({ block }) => block.feed === state.self) &&
    isQuorumOf([...contacts], state) &&
    blocks.every((block) => onlyBallotsIn(block)?.every(isOver))
  );
}

function onlyBallotsIn(block: Block): Ballot[] | undefined {
  if (block.bytes.length > maxBallotBlockBytes) return undefined;
  try {
    const records = block.decodeRecords();
    return records.every(isBallot) ? (records as Ballot[]) : undefined;
  } catch {
    // A malformed block is refused later, with the reason, when the inbox checks it.
    return undefined;
  }
}
