/** An amount of work, as budgets and limits count it. */
export interface Cost {
  readonly operations: number;
  readonly bytes: number;
}
