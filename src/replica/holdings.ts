// Which blocks the other members are known to hold. It is a lower bound: knowing less only makes a
// bundle larger, or keeps blocks for longer.
import { Writer } from '../base/codec.ts';
import type { RowSource } from '../base/range.ts';
import { type FeedId, type Position, readPositions, writePositions } from '../consensus/ids.ts';
import type { BlockLog } from './block-log.ts';
import type { Draft } from './draft.ts';
import { acquaintanceKey, decodeRow } from './layout.ts';

/** A version vector: the last block of each feed. */
export type Vector = Map<FeedId, number>;

/** Past this many members, what further ones say is not kept. */
const maxNoted = 256;

/** Returns the vector, raised to the positions. */
export function raise(vector: Vector, positions: Iterable<Position>): Vector {
  for (const { feed, seq } of positions) if (seq > (vector.get(feed) ?? 0)) vector.set(feed, seq);
  return vector;
}

export const positionsOf = (vector: Vector): Position[] =>
  [...vector].map(([feed, seq]) => ({ feed, seq }));

const decode = (row: Uint8Array | undefined): Position[] =>
  row ? decodeRow(row, 'row of holdings', readPositions) : [];

interface Knowledge {
  readonly held: Vector;
  /** Up to here, `held` includes all that the blocks follow. It is behind `held` only part-way through `infer`. */
  readonly traced: Vector;
  isLoaded: boolean;
}

export class Holdings {
  readonly #log: BlockLog;
  readonly #members = new Map<FeedId, Knowledge>();

  constructor(log: BlockLog) {
    this.#log = log;
  }

  get isEmpty(): boolean {
    return this.#members.size === 0;
  }

  /** The last block of a feed that the member is known to hold. */
  seqOf(member: FeedId, feed: FeedId): number {
    return this.#members.get(member)?.held.get(feed) ?? 0;
  }

  /** The member has said itself that it holds these. */
  note(member: FeedId, heads: readonly Position[]): void {
    if (!this.#members.has(member) && this.#members.size >= maxNoted) return;
    const { held, traced } = this.#of(member);
    for (const vector of [held, traced]) raise(vector, heads);
  }

  /** Adds what was saved before the last restart. */
  async load(member: FeedId, rows: RowSource): Promise<void> {
    const knowledge = this.#of(member);
    if (knowledge.isLoaded) return;
    this.note(member, decode(await rows.get(acquaintanceKey(member))));
    knowledge.isLoaded = true;
  }

  /**
   * Adds the member's own blocks, and all that they follow. No block is read twice for one member.
   * False if it stopped after `maxBytes`; the next call goes on from there.
   */
  async infer(member: FeedId, maxBytes: number = Number.POSITIVE_INFINITY): Promise<boolean> {
    const log = this.#log;
    const { held, traced } = this.#of(member);
    raise(held, [{ feed: member, seq: log.heads.get(member)?.seq ?? 0 }]);
    for (let bytes = 0; ; ) {
      raise(traced, log.dropped);
      const spans = log
        .spansBeyond((feed) => traced.get(feed) ?? 0)
        .map((span) => ({ ...span, through: Math.min(span.through, held.get(span.feed) ?? 0) }))
        .filter(({ after, through }) => after < through);
      if (spans.length === 0) return true;
      for await (const block of log.read(spans)) {
        raise(held, block.follows);
        raise(traced, [block]);
        bytes += block.bytes.length;
        if (bytes >= maxBytes) return false;
      }
    }
  }

  async save(draft: Draft): Promise<void> {
    for (const [member, { held, traced }] of this.#members) {
      const positions = positionsOf(held);
      // What is loaded counts as traced.
      if (positions.some(({ feed, seq }) => seq > (traced.get(feed) ?? 0))) continue;
      const key = acquaintanceKey(member);
      const stored = raise(new Map(), decode(await draft.get(key)));
      if (positions.every(({ feed, seq }) => seq <= (stored.get(feed) ?? 0))) continue;
      draft.set(key, writePositions(new Writer(), positionsOf(raise(stored, positions))).finish());
    }
  }

  #of(member: FeedId): Knowledge {
    const known = this.#members.get(member) ?? {
      held: new Map(),
      traced: new Map(),
      isLoaded: false,
    };
    this.#members.set(member, known);
    return known;
  }
}
