// What a session has read and written, in a form that any replica of the space can wait for.
import { fromBase64, fromHex, toBase64 } from '../../base/bytes.ts';
import { Reader, Writer } from '../../base/codec.ts';
import { sha256 } from '../../base/crypto.ts';
import { InvalidInputError } from '../../base/errors.ts';
import { describeInput } from '../../base/words.ts';
import { type FeedId, type Position, readPositions, writePositions } from '../../consensus/ids.ts';
import type { ReplicaState } from '../../replica/port.ts';
import { type Need, voters } from './needs.ts';

export const guarantees = [
  'readYourWrites',
  'monotonicReads',
  'monotonicWrites',
  'writesFollowReads',
] as const;
export type Guarantee = (typeof guarantees)[number];

/** A point in the history: every slot up to `slot`, and each feed's undecided writes up to its head. */
export interface Frontier {
  readonly slot: number;
  readonly heads: readonly Position[];
}

export interface SessionState {
  /** The start of the space's id. */
  readonly space: string;
  readonly guarantees: readonly Guarantee[];
  readonly reads: Frontier;
  readonly writes: Frontier;
}

export const nothing: Frontier = { slot: 0, heads: [] };
export const spaceBytes = 6;
const tokenPrefix = 'qs1_';
const checkBytes = 4;

export const allHeld = (state: ReplicaState): Frontier => ({
  slot: state.decidedSlot,
  heads: state.headsBeyond([]),
});

/** Heads that have run here are dropped where the slot stands for them, so a token stays short. */
export function joined(a: Frontier, b: Frontier, state?: ReplicaState): Frontier {
  const slot = Math.max(a.slot, b.slot);
  const heads = new Map<FeedId, number>();
  for (const { feed, seq } of [...a.heads, ...b.heads]) {
    const isImplied = state && slot >= state.decidedSlot && seq <= state.feeds.get(feed).applied;
    if (!isImplied) heads.set(feed, Math.max(seq, heads.get(feed) ?? 0));
  }
  return { slot, heads: [...heads].map(([feed, seq]) => ({ feed, seq })) };
}

/** Undefined if the view has all of the frontier. */
export function lackOf(
  { slot, heads: all }: Frontier,
  view: 'tentative' | 'committed',
  state: ReplicaState,
): Need[] | undefined {
  // What a removed member wrote has either run here, or is rejected.
  const heads = all.filter(({ feed }) => state.membership.departureOf(feed) === undefined);
  const absent = heads.filter((head) => !state.feeds.holds(head));
  // Mutant session-ignored: test false
  if (absent.length > 0) return absent.map(({ feed }) => ({ feed }));
  const isUndecided =
    view === 'committed' && heads.some(({ feed, seq }) => state.feeds.get(feed).applied < seq);
  return isUndecided || state.decidedSlot < slot ? voters(state) : undefined;
}

const checkOf = (body: Uint8Array): string => sha256(body).slice(0, 2 * checkBytes);

export function formatSession(state: SessionState): string {
  const bits = guarantees.reduce(
    (sum, name, bit) => sum + (state.guarantees.includes(name) ? 1 << bit : 0),
    0,
  );
  const writer = new Writer().hex(state.space).uint(bits);
  for (const { slot, heads } of [state.reads, state.writes])
    writePositions(writer.uint(slot), heads);
  return (
    tokenPrefix + toBase64(writer.raw(fromHex(checkOf(writer.finish()))).finish(), 'base64url')
  );
}

export function parseSession(token: unknown): SessionState {
  try {
    const text = token as string;
    const bytes = fromBase64(
      text.startsWith(tokenPrefix) && text.length < 1 << 20 ? text.slice(tokenPrefix.length) : '',
    );
    const reader = new Reader(bytes, 'token');
    const [space, bits] = [reader.hex(spaceBytes), reader.uint()];
    const frontier = (): Frontier => ({ slot: reader.uint(), heads: readPositions(reader) });
    const state = {
      space,
      guarantees: guarantees.filter((_, bit) => bits & (1 << bit)),
      reads: frontier(),
      writes: frontier(),
    };
    if (reader.end(reader.hex(checkBytes)) === checkOf(bytes.subarray(0, -checkBytes)))
      return state;
  } catch {
    // Every malformed token gets the one error below.
  }
  throw new InvalidInputError(
    `A session's token starts with ${tokenPrefix}, and must be whole; this is ${describeInput(token)}.`,
  );
}
