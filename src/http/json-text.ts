// `JSON.parse` rounds numbers in silence, and seldom says where a mistake is. So text is checked
// here first.

import { keepsEveryDigit } from '../base/decimal.ts';
import { InvalidInputError, LimitError } from '../base/errors.ts';
import { readJson } from '../base/json.ts';
import { limits } from '../base/limits.ts';
import { excerpt, quoted } from '../base/words.ts';
import type { Json } from '../machine/tagged-json.ts';

/** Room for the deepest value, each level in a `$literal`, in a transaction's last branch. */
const maxDepth = 2 * limits.maxNesting + limits.maxBranches + 10;

const space = /[ \t\r\n]*/y;
const number = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const word = /true|false|null/y;
// biome-ignore lint/suspicious/noControlCharactersInRegex: JSON forbids them inside strings
const plainText = /[^"\\\x00-\x1f]*/y;
const escapeSequence = /\\(?:["\\/bfnrt]|u[0-9a-fA-F]{4})/y;

/** `subject` names the text in errors, at the start of a sentence. */
export function parseJson(text: string, subject: string): Json {
  new Checker(text, subject).check();
  return readJson(text);
}

export function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

class Checker {
  readonly #text: string;
  readonly #subject: string;
  #at = 0;

  constructor(text: string, subject: string) {
    this.#text = text;
    this.#subject = subject;
  }

  check(): void {
    this.#value(0);
    this.#match(space);
    if (this.#at < this.#text.length) this.#expected('nothing more');
  }

  #value(depth: number): void {
    if (depth > maxDepth) {
      throw new LimitError(
        `${this.#subject} is nested more than ${limits.maxNesting} levels deep. Flatten it.`,
      );
    }
    if (this.#take('{')) this.#items('}', () => this.#field(depth + 1));
    else if (this.#take('[')) this.#items(']', () => this.#value(depth + 1));
    else if (this.#take('"')) this.#restOfString();
    else if (!this.#match(word)) this.#number();
  }

  #items(closer: string, item: () => void): void {
    if (this.#take(closer)) return;
    do item();
    while (this.#take(','));
    if (!this.#take(closer)) this.#expected(`a comma or ${closer}`);
  }

  #field(depth: number): void {
    if (!this.#take('"')) this.#expected('a field name in double quotes');
    this.#restOfString();
    if (!this.#take(':')) this.#expected('a colon');
    this.#value(depth);
  }

  #restOfString(): void {
    do this.#match(plainText);
    while (this.#match(escapeSequence));
    if (this.#text[this.#at] === '\\') this.#expected('an escape such as \\\\ or \\n');
    if (this.#text[this.#at] !== '"') this.#expected('a closing double quote');
    this.#at++;
  }

  #number(): void {
    const start = this.#at;
    if (!this.#match(number)) this.#expected('a value');
    const literal = this.#text.slice(start, this.#at);
    if (keepsEveryDigit(literal)) return;
    const shown = excerpt(literal, 40);
    const place = literal === this.#text.trim() ? '' : ` at ${this.#place(start)}`;
    const cure = /^-?\d+$/.test(literal) ? `{"$bigint":"${shown}"}` : 'a shorter number';
    throw new InvalidInputError(
      `${this.#subject} has the number ${shown}${place}, which would turn into ${Number(literal)}. Write ${cure}, or put it in double quotes to store it as text.`,
    );
  }

  #take(character: string): boolean {
    this.#match(space);
    if (this.#text[this.#at] !== character) return false;
    this.#at++;
    return true;
  }

  #match(pattern: RegExp): boolean {
    pattern.lastIndex = this.#at;
    if (!pattern.test(this.#text)) return false;
    this.#at = pattern.lastIndex;
    return true;
  }

  #expected(wanted: string): never {
    const next = /^[^\r\n]*/.exec(this.#text.slice(this.#at, this.#at + 12))?.[0];
    const end = this.#at < this.#text.length ? 'the line ends' : 'the text ends';
    throw new InvalidInputError(
      `${this.#subject} is not valid JSON at ${this.#place(this.#at)}: expected ${wanted}, but ${next ? `found ${quoted(next)}` : end}.`,
    );
  }

  #place(at: number): string {
    let line = 1;
    let lineStart = 0;
    for (let index = 0; index < at; index++) {
      if (this.#text[index] !== '\n') continue;
      line++;
      lineStart = index + 1;
    }
    return `line ${line}, column ${at - lineStart + 1}`;
  }
}
