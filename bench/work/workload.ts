import type { Reading, Row } from '../report/rows.ts';
import type { Run } from './run.ts';

export interface Workload {
  /** What `--only` calls it. */
  readonly name: string;
  readonly rows: readonly Row[];
  readonly usesEtcd?: boolean;
  /** Gives a reading for each of `rows`, in their order. */
  measure(run: Run): Promise<Reading[]>;
}
