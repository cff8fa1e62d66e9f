import { keepsEveryDigit } from '../base/decimal.ts';
import { quoted } from '../base/words.ts';
import { listNames } from './column-names.ts';
import { hasAmbiguousMark, numberLiteral } from './numbers.ts';
import type { DecimalMark, ImportOptions } from './types.ts';

/** Numbers with this decimal mark, or text. */
export type CellType = DecimalMark | 'text';

type NumberOptions = Pick<ImportOptions, 'decimal' | 'round'>;

interface Example {
  cell: string;
  line: number;
}

const marks = ['point', 'comma'] as const;
const looksNumeric = /^[-+−(]?\p{Sc}? ?\d[\d.,'’\s]*(e[-+]\d+|[-)%\p{Sc}])?$/iu;
const decimalOptions = '--decimal point or --decimal comma';

/** What one column's cells have been so far. */
export class ColumnTally {
  readonly name: string;
  filled = 0;
  /** How many cells are numbers to a person's eye, whether or not they are safe to convert. */
  numeric = 0;
  /** The first cell that rules out numbers, and the option that would allow it. */
  obstacle: (Example & { cure?: string }) | undefined;
  /** The first cell with a fraction, and which mark it has. */
  fraction: (Example & { mark: DecimalMark }) | undefined;
  /** Whether some cell's mark cannot be a thousands separator. */
  markIsCertain = false;
  readonly #options: NumberOptions;
  readonly #keepText: boolean;

  constructor(name: string, keepText: boolean, options: NumberOptions) {
    this.name = name;
    this.#keepText = keepText;
    this.#options = options;
  }

  get mayBeNumbers(): boolean {
    return !this.#keepText && this.filled > 0 && this.obstacle === undefined;
  }

  add(cell: string, line: number): void {
    if (cell === '') return;
    this.filled++;
    if (this.#keepText) return;
    if (this.obstacle === undefined) this.#weigh(cell, line);
    if (this.obstacle === undefined || looksNumeric.test(cell)) this.numeric++;
  }

  #weigh(cell: string, line: number): void {
    const { decimal, round } = this.#options;
    const mark = decimal ?? this.fraction?.mark ?? (cell.includes(',') ? 'comma' : 'point');
    const literal = numberLiteral(cell, mark, decimal !== undefined);
    if (literal === undefined) {
      const fits = marks.find((other) => numberLiteral(cell, other, true));
      const cure = decimal === undefined && fits ? decimalOptions : undefined;
      this.obstacle = { cell, line, cure };
    } else if (Math.abs(Number(literal)) > Number.MAX_SAFE_INTEGER) {
      this.obstacle = { cell, line };
    } else if (!round && !keepsEveryDigit(literal)) {
      this.obstacle = { cell, line, cure: '--round' };
    } else if (!this.markIsCertain && literal.includes('.')) {
      this.fraction ??= { cell, line, mark };
      this.markIsCertain = !hasAmbiguousMark(cell);
    }
  }
}

/** Decides each column's type once every row has been seen, and explains what is not obvious. */
export function decideTypes(
  tallies: readonly ColumnTally[],
  delimiter: string,
  { decimal }: NumberOptions,
): { types: CellType[]; notes: string[] } {
  const fileMark = decimal ?? markOfFile(tallies, delimiter);
  const notes: string[] = [];
  const types = tallies.map((tally): CellType => {
    const { name, obstacle, fraction } = tally;
    if (obstacle && tally.numeric * 2 >= tally.filled) {
      const cure = obstacle.cure ? ` To store numbers, pass ${obstacle.cure}.` : '';
      notes.push(`Column ${quoted(name)} stays text because of ${describe(obstacle)}.${cure}`);
    }
    if (!tally.mayBeNumbers) return 'text';
    if (fraction === undefined) return fileMark ?? 'point';
    if (tally.markIsCertain || fraction.mark === fileMark) return fraction.mark;
    notes.push(
      `Column ${quoted(name)} stays text because ${describe(fraction)} could have a decimal mark or a thousands separator. To store numbers, pass ${decimalOptions}.`,
    );
    return 'text';
  });
  const withCommas = tallies.filter((tally, index) => types[index] === 'comma' && tally.fraction);
  if (decimal === undefined && withCommas.length > 0) {
    notes.push(
      `Commas in ${listNames(withCommas.map(({ name }) => name))} are read as decimal commas. To keep a column as written, pass --text COLUMN.`,
    );
  }
  return { types, notes };
}

/** The mark that the certain columns agree on. Commas between cells imply points in numbers. */
function markOfFile(tallies: readonly ColumnTally[], delimiter: string): DecimalMark | undefined {
  const certain = tallies.filter((tally) => tally.mayBeNumbers && tally.markIsCertain);
  const seen = new Set(certain.map((tally) => tally.fraction?.mark));
  if (seen.size === 0) return delimiter === ',' ? 'point' : undefined;
  return seen.size === 1 ? [...seen][0] : undefined;
}

function describe({ cell, line }: Example): string {
  return `${quoted(cell)} on line ${line}`;
}

/** An empty cell is empty text in a column of text, and null among numbers. */
export function cellValue(cell: string, type: CellType): string | number | null {
  if (type === 'text') return cell;
  // Adding zero turns -0, which JSON cannot hold, into 0.
  return cell === '' ? null : Number(numberLiteral(cell, type, true)) + 0;
}
