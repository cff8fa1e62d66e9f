import { demand } from './history.ts';

export interface SeenBallot {
  readonly kind: 'vote' | 'confirm' | 'pass';
  readonly seat: string;
  readonly slot: number;
  readonly parent: string;
  readonly round: number;
}

/**
 * Sees each block wherever it turns up: its author may have crashed after flushing it and before
 * publishing it.
 */
export class BallotAudit {
  readonly #blocks = new Map<string, string>();
  readonly #ballots = new Set<string>();

  /** No feed forks, and no seat votes twice or gives two verdicts in a round. */
  sawBlock(author: string, seq: number, hash: string, ballots: readonly SeenBallot[]): void {
    const block = `block ${seq} of ${author}`;
    const known = this.#blocks.get(block);
    demand((known ?? hash) === hash, () => `there are two versions of ${block}`);
    if (known !== undefined) return;
    this.#blocks.set(block, hash);
    for (const { kind, seat, slot, parent, round } of ballots) {
      const ballot = `${kind === 'vote' ? 'vote' : 'verdict'} of ${seat} in round ${round} of slot ${slot} under ${parent}`;
      demand(!this.#ballots.has(ballot), () => `${block} holds a second ${ballot}`);
      this.#ballots.add(ballot);
    }
  }
}
