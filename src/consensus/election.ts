import type { Cut } from './cut.ts';
import type { CutId, FeedId } from './ids.ts';
import type { Ballot } from './records.ts';

export type Verdict = CutId | 'pass';

/** The ballots known here for one round, by seat. */
export interface Round {
  readonly votes: ReadonlyMap<FeedId, CutId>;
  readonly verdicts: ReadonlyMap<FeedId, Verdict>;
}

interface OpenRound extends Round {
  readonly votes: Map<FeedId, CutId>;
  readonly verdicts: Map<FeedId, Verdict>;
}

const emptyRound: Round = { votes: new Map(), verdicts: new Map() };

/** The ballots known here for one slot, under one parent cut. It counts nothing: see rules.ts. */
export class Election {
  readonly slot: number;
  readonly parent: CutId;
  readonly #rounds = new Map<number, OpenRound>();
  readonly #cuts = new Map<CutId, Cut>();
  #lastRound = 0;

  constructor(slot: number, parent: CutId) {
    this.slot = slot;
    this.parent = parent;
  }

  /** Every cut that was voted for, in any round. */
  get cuts(): ReadonlyMap<CutId, Cut> {
    return this.#cuts;
  }

  /** The rounds that hold a ballot. */
  get rounds(): ReadonlyMap<number, Round> {
    return this.#rounds;
  }

  get lastRound(): number {
    return this.#lastRound;
  }

  round(number: number): Round {
    return this.#rounds.get(number) ?? emptyRound;
  }

  /** A seat's first vote and first verdict in a round stand for good. */
  record(ballot: Ballot): void {
    const round = this.#rounds.get(ballot.round) ?? { votes: new Map(), verdicts: new Map() };
    this.#rounds.set(ballot.round, round);
    this.#lastRound = Math.max(this.#lastRound, ballot.round);
    if (ballot.kind === 'vote') {
      if (round.votes.has(ballot.seat)) return;
      round.votes.set(ballot.seat, ballot.cut.id);
      this.#cuts.set(ballot.cut.id, ballot.cut);
    } else if (!round.verdicts.has(ballot.seat)) {
      round.verdicts.set(ballot.seat, ballot.kind === 'pass' ? 'pass' : ballot.cutId);
    }
  }
}

/** The elections of all slots that are still open here. */
export class BallotBox {
  readonly #bySlot = new Map<number, Map<CutId, Election>>();

  get openSlots(): number {
    return this.#bySlot.size;
  }

  get elections(): Election[] {
    return [...this.#bySlot.values()].flatMap((rivals) => [...rivals.values()]);
  }

  /** An election with no ballots is not kept until `record` gives it one. */
  election(slot: number, parent: CutId): Election {
    return this.#bySlot.get(slot)?.get(parent) ?? new Election(slot, parent);
  }

  record(ballot: Ballot): Election {
    const election = this.election(ballot.slot, ballot.parent);
    const rivals = this.#bySlot.get(ballot.slot) ?? new Map<CutId, Election>();
    this.#bySlot.set(ballot.slot, rivals.set(ballot.parent, election));
    election.record(ballot);
    return election;
  }

  /** Forgets a decided slot, with the elections in it that hung from a cut that lost. */
  close(slot: number): void {
    this.#bySlot.delete(slot);
  }

  /** Forgets every slot past `last`. */
  truncate(last: number): void {
    for (const slot of this.#bySlot.keys()) if (slot > last) this.#bySlot.delete(slot);
  }
}
