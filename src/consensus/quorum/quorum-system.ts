/**
 * The cost of getting a voter's answer: 0 if it is already here, and infinite if it is out of
 * reach.
 */
export type CostOf = (voter: string) => number;

/**
 * Says which sets of voters are quorums. Every quorum must intersect every other quorum, and every
 * read quorum.
 */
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
