/** What a voter's part costs: 0 if it is already had, and infinite if it cannot be. */
export type CostOf = (voter: string) => number;

/** Says who is enough. Any system will do in which every quorum meets every other, and every read quorum. */
export interface QuorumSystem {
  readonly voters: readonly string[];
  /** The least weight that is a quorum, if weight is all that counts. */
  readonly quorumWeight: number | undefined;
  isQuorum(voters: readonly string[]): boolean;
  isReadQuorum(voters: readonly string[]): boolean;
  /** Whether `backers` prevail over `others`. Of two disjoint sets, at most one beats the other. */
  beats(backers: readonly string[], others: readonly string[]): boolean;
  /** Which of two disjoint sets is the likelier to prevail. Only speed rests on this. */
  leads(backers: readonly string[], others: readonly string[]): boolean;
  weightOf(voters: readonly string[]): number;
  /** A cheap quorum, though not always the cheapest. Undefined if none can be had. */
  pick(purpose: 'read' | 'write', costOf: CostOf): string[] | undefined;
}
