// What a workload reports, and how the readings of several runs become one line.
import { median } from '../harness/statistics.ts';

export interface Target {
  /** The ratio is always Quorate's figure divided by the other one. */
  readonly of: 'ratio' | 'figure';
  readonly is: '≥' | '≤' | '<';
  readonly bound: number;
}

export interface Row {
  /** Stays the same when the wording changes, since saved results are kept under it. */
  readonly id: string;
  readonly work: string;
  readonly unit: string;
  readonly against?: string;
  readonly target?: Target;
}

export interface Reading {
  readonly ours: number;
  readonly theirs?: number | undefined;
  /** The figures that these were picked from. */
  readonly detail?: string | undefined;
}

export interface Ratio {
  readonly median: number;
  readonly lowest: number;
  readonly highest: number;
}

export interface Summary {
  readonly row: Row;
  readonly ours: number;
  readonly theirs: number | undefined;
  readonly ratio: Ratio | undefined;
  readonly isMet: boolean | undefined;
}

export const atLeast = (bound: number): Target => ({ of: 'ratio', is: '≥', bound });
export const atMost = (bound: number): Target => ({ of: 'ratio', is: '≤', bound });

function meets(value: number, { is, bound }: Target): boolean {
  return { '≥': value >= bound, '≤': value <= bound, '<': value < bound }[is];
}

/** The ratio is taken within each run, because the machine's speed drifts between runs. */
export function summarize(row: Row, readings: readonly Reading[]): Summary {
  const ours = median(readings.map((reading) => reading.ours));
  const theirs = readings.flatMap((reading) => reading.theirs ?? []);
  const ratios = readings.flatMap(({ ours, theirs }) => (theirs ? ours / theirs : []));
  const ratio =
    ratios.length === 0
      ? undefined
      : { median: median(ratios), lowest: Math.min(...ratios), highest: Math.max(...ratios) };
  const judged = row.target?.of === 'figure' ? ours : ratio?.median;
  return {
    row,
    ours,
    theirs: theirs.length === 0 ? undefined : median(theirs),
    ratio,
    isMet: row.target && judged !== undefined ? meets(judged, row.target) : undefined,
  };
}
