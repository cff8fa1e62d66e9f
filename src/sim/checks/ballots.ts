import { demand } from './history.ts';

export interface SeenBallot {
  readonly kind: 'vote' | 'confirm' | 'pass';
  readonly seat: string;
  readonly slot: number;
  readonly parent: string;
  readonly round: number;
}

/** Sees each block as its author lets it out, across all crashes. */
export class BallotAudit {
  readonly #blocks = new Set<string>();
  readonly #ballots = new Set<string>();

  /** No feed forks, and no seat votes twice or gives two verdicts in a round. */
  sawBlock(author: string, seq: number, ballots: readonly SeenBallot[]): void {
    const block = `block ${seq} of ${author}`;
    demand(!this.#blocks.has(block), () => `${block} was let out twice`);
    this.#blocks.add(block);
    for (const { kind, seat, slot, parent, round } of ballots) {
      const ballot = `${kind === 'vote' ? 'vote' : 'verdict'} of ${seat} in round ${round} of slot ${slot} under ${parent}`;
      demand(!this.#ballots.has(ballot), () => `${block} holds a second ${ballot}`);
      this.#ballots.add(ballot);
    }
  }
}
