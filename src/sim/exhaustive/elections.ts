import { assert } from '../../base/assert.ts';
import type { Cut } from '../../consensus/cut.ts';
import { Election, type Round } from '../../consensus/election.ts';
import type { CutId } from '../../consensus/ids.ts';
import type { Ballot } from '../../consensus/records.ts';
import { parent, slot } from './layers.ts';

const reach = 'a ballot depends only on its own layer and the one before';

function outOfReach(): never {
  assert(false, reach);
}

/**
 * An election to judge the ballots of one layer by. The search forgets older layers, which is sound
 * only while the rules never read them, so reading one fails the check.
 */
export class NarrowElection extends Election {
  readonly #depth: number;

  constructor(depth: number, ballots: readonly Ballot[]) {
    super(slot, parent);
    this.#depth = depth;
    for (const ballot of ballots) this.record(ballot);
  }

  override round(number: number): Round {
    return new NarrowRound(super.round(number), this.#depth - 2 * number);
  }

  override get rounds(): never {
    return outOfReach();
  }

  override get cuts(): never {
    return outOfReach();
  }

  override get lastRound(): never {
    return outOfReach();
  }
}

class NarrowRound implements Round {
  readonly #round: Round;
  /** How many layers lie between this round's votes and the ballot that is being judged. */
  readonly #distance: number;

  constructor(round: Round, distance: number) {
    this.#round = round;
    this.#distance = distance;
  }

  get votes(): Round['votes'] {
    assert(this.#distance === 0 || this.#distance === 1, reach);
    return this.#round.votes;
  }

  get verdicts(): Round['verdicts'] {
    assert(this.#distance === 1 || this.#distance === 2, reach);
    return this.#round.verdicts;
  }
}

/** An election that can name every cut, as if it had seen votes for them in other rounds. */
export class InformedElection extends Election {
  readonly #candidates: ReadonlyMap<CutId, Cut>;

  constructor(candidates: ReadonlyMap<CutId, Cut>, ballots: readonly Ballot[]) {
    super(slot, parent);
    this.#candidates = candidates;
    for (const ballot of ballots) this.record(ballot);
  }

  override get cuts(): ReadonlyMap<CutId, Cut> {
    return this.#candidates;
  }
}
