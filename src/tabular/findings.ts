import { InvalidInputError, LimitError } from '../base/errors.ts';
import { counted, grouped } from '../base/words.ts';
import { describeKey, type Key, keyBytesOf, parseKey } from '../machine/keys.ts';
import { KeyIndex } from './key-index.ts';

export interface Location {
  line: number;
  /** The row's position in a JSON array, which may be all on one line. */
  item?: number;
}

export type RowError = InvalidInputError | LimitError;

export function isRowError(error: unknown): error is RowError {
  return error instanceof InvalidInputError || error instanceof LimitError;
}

/** Damage after which the start of the next row cannot be found. */
export class BrokenFile extends Error {
  readonly line: number;
  readonly problem: RowError;

  constructor(line: number, problem: RowError) {
    super(problem.message);
    this.line = line;
    this.problem = problem;
  }
}

const maxProblemsShown = 10;

/** What the checking pass has seen of the rows so far, in any format. */
export class Findings {
  rows = 0;
  dataBytes = 0;
  readonly #keys = new KeyIndex();
  readonly #shown: string[] = [];
  #problems = 0;
  #onlyLimits = true;
  #stoppedAt: number | undefined;

  /** Counts a row, or records why its key cannot be used. */
  addRow(place: Location, key: Key, valueBytes: number): void {
    const stateKey = parseKey(key);
    const earlier = this.#keys.claim(stateKey, place.line);
    if (earlier !== undefined) {
      this.addProblem(
        place,
        () =>
          `The key ${describeKey(stateKey)} is already on line ${earlier}. Remove one row, or choose a --key that is unique.`,
      );
    }
    this.rows++;
    this.dataBytes += keyBytesOf(stateKey).length + valueBytes;
  }

  /** A function stands for an `InvalidInputError`, and spares making one for each of millions. */
  addProblem({ line, item }: Location, problem: RowError | (() => string)): void {
    this.#onlyLimits &&= problem instanceof LimitError;
    if (++this.#problems > maxProblemsShown) return;
    const message = typeof problem === 'function' ? problem() : problem.message;
    this.#shown.push(`Line ${line}${item === undefined ? '' : `, item ${item}`}: ${message}`);
  }

  /** Checks every row with `check`, recording instead of throwing what is wrong with it. */
  async checkEach<T extends Location>(
    batches: AsyncIterable<T[]>,
    check: (row: T) => void,
  ): Promise<void> {
    try {
      for await (const batch of batches) {
        for (const row of batch) {
          try {
            check(row);
          } catch (error) {
            if (!isRowError(error)) throw error;
            this.addProblem(row, error);
          }
        }
      }
    } catch (error) {
      if (!(error instanceof BrokenFile)) throw error;
      this.addProblem(error, error.problem);
      this.#stoppedAt = error.line;
    }
  }

  throwIfProblems(fileName: string): void {
    if (this.#problems === 0) return;
    const hidden = this.#problems - this.#shown.length;
    const lines = [
      `Found ${counted(this.#problems, 'problem')} in ${fileName}. Nothing was imported.`,
      ...this.#shown,
      ...(hidden > 0 ? [`…and ${grouped(hidden)} more.`] : []),
      ...(this.#stoppedAt ? [`Checking stopped at line ${this.#stoppedAt}.`] : []),
    ];
    throw new (this.#onlyLimits ? LimitError : InvalidInputError)(lines.join('\n  '));
  }
}
