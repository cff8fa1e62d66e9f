/** Says who is enough. Any system will do in which every two quorums share a voter. */
export interface QuorumSystem {
  /** In membership order. */
  readonly voters: readonly string[];
  isQuorum(voters: readonly string[]): boolean;
  /** Whether `backers` prevail over `others`. Of two disjoint sets, at most one beats the other. */
  beats(backers: readonly string[], others: readonly string[]): boolean;
  weightOf(voters: readonly string[]): number;
}
