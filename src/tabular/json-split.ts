// Cuts JSON text into one piece a row, without parsing it. `JSON.parse` then judges each piece.
import { InvalidInputError, LimitError } from '../base/errors.ts';
import { formatBytes, limits } from '../base/limits.ts';
import { quoted } from '../base/words.ts';
import { BrokenFile, type Location } from './findings.ts';
import type { Text } from './types.ts';

export interface JsonText extends Location {
  text: string;
}

// Indentation, escapes and base64 make a row's text longer than its stored value.
const maxRowLength = 3 * limits.maxValueBytes;

function checkLength(text: string, line: number): void {
  if (text.length <= maxRowLength) return;
  const problem = new LimitError(
    `The row is larger than ${formatBytes(limits.maxValueBytes)}. Look for a quote or bracket that is never closed. If the rows are inside one object, take their array out of it.`,
  );
  throw new BrokenFile(line, problem);
}

/** JSON Lines. A bad line spoils only itself. */
export async function* splitJsonLines(text: Text): AsyncGenerator<JsonText[]> {
  let line = 1;
  let open = '';
  const finish = (rows: JsonText[]): JsonText[] => {
    const trimmed = open.trim();
    if (trimmed !== '') rows.push({ line, text: trimmed });
    line++;
    open = '';
    return rows;
  };
  for await (const piece of text) {
    const rows: JsonText[] = [];
    piece.split(/\r\n?|\n/).forEach((part, index) => {
      if (index > 0) finish(rows);
      open += part;
    });
    yield rows;
    checkLength(open, line);
  }
  yield finish([]);
}

/** One array of objects, or objects one after another, laid out over lines in any way. */
export async function* splitJsonObjects(text: Text): AsyncGenerator<JsonText[]> {
  const splitter = new ObjectSplitter();
  for await (const piece of text) {
    const rows: JsonText[] = [];
    try {
      splitter.feed(piece, rows);
    } finally {
      // The rows before a break are still checked.
      yield rows;
    }
  }
  splitter.end();
}

/** What may come next between rows, and where each such character leads. */
const grammar = {
  start: { '[': 'firstItem', '{': 'sequence', expected: 'an array of objects' },
  firstItem: { '{': 'afterItem', ']': 'end', expected: 'an object' },
  afterItem: { ',': 'nextItem', ']': 'end', expected: 'a comma or "]"' },
  nextItem: { '{': 'afterItem', expected: 'an object after the comma' },
  sequence: { '{': 'sequence', expected: 'an object' },
  end: { expected: 'nothing after the array' },
} as const;

type State = keyof typeof grammar;

class ObjectSplitter {
  #state: State = 'start';
  #line = 1;
  #items = 0;
  /** The row that is open, if `#depth` is above 0. */
  #row: JsonText = { line: 1, text: '' };
  #depth = 0;
  #inString = false;
  #escaped = false;

  feed(piece: string, rows: JsonText[]): void {
    let rowStart = 0;
    for (let at = 0; at < piece.length; at++) {
      const character = piece[at] as string;
      if (character === '\n' || (character === '\r' && piece[at + 1] !== '\n')) {
        if (this.#inString) throw broken(this.#line, 'A quote is never closed. Close it.');
        this.#line++;
      } else if (this.#depth === 0) {
        this.#stepBetweenRows(piece, at);
        rowStart = at;
      } else if (this.#closesRow(character)) {
        this.#row.text += piece.slice(rowStart, at + 1);
        rows.push(this.#row);
      }
    }
    if (this.#depth === 0) return;
    this.#row.text += piece.slice(rowStart);
    checkLength(this.#row.text, this.#row.line);
  }

  end(): void {
    const cure = 'Add what is missing, or export the file again if it was cut short.';
    if (this.#depth > 0) throw broken(this.#row.line, `The object is never closed. ${cure}`);
    if (this.#state === 'end' || this.#state === 'sequence') return;
    throw broken(this.#line, `The array is never closed. ${cure}`);
  }

  #closesRow(character: string): boolean {
    if (this.#escaped) this.#escaped = false;
    else if (character === '"') this.#inString = !this.#inString;
    else if (this.#inString) this.#escaped = character === '\\';
    else if (character === '{') this.#depth++;
    else if (character === '}') this.#depth--;
    return this.#depth === 0;
  }

  #stepBetweenRows(piece: string, at: number): void {
    const character = piece[at] as string;
    if (character.trim() === '') return;
    const moves: Record<string, string> = grammar[this.#state];
    const next = moves[character] as State | undefined;
    if (next === undefined) {
      const found = quoted(piece.slice(at, at + 20).split(/[\r\n]/)[0] ?? '');
      throw broken(
        this.#line,
        `Expected ${moves.expected}, but found ${found}. Each row must be an object, and JSON allows no comments or trailing commas.`,
      );
    }
    this.#state = next;
    if (character !== '{') return;
    this.#depth = 1;
    this.#row = { line: this.#line, item: ++this.#items, text: '' };
  }
}

function broken(line: number, message: string): BrokenFile {
  return new BrokenFile(line, new InvalidInputError(message));
}
