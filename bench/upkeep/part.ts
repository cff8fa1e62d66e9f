export interface Findings {
  readonly header: string[];
  readonly lines: string[][];
  readonly remark?: string;
}

export interface Part {
  /** What `--only` calls it, and the name of its markers in the docs. */
  readonly name: string;
  readonly title: string;
  measure(scaled: (count: number) => number): Promise<Findings>;
}

export const megabytes = (bytes: number): string => (bytes / 1e6).toFixed(1);
