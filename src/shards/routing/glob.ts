// The syntax of patterns.
import { InvalidInputError } from '../../base/errors.ts';
import { isWellFormed } from '../../base/text.ts';

/** Code points, both ends included. */
export type Range = readonly [first: number, last: number];

export interface CharacterSet {
  readonly ranges: readonly Range[];
  readonly isNegated: boolean;
}

export type Term =
  | { readonly kind: 'literal'; readonly character: string }
  | { readonly kind: 'one' | 'many'; readonly set: CharacterSet }
  | { readonly kind: 'choice'; readonly options: readonly (readonly Term[])[] };

export const maxPatternCharacters = 1_024;
export const maxBraceNesting = 8;

const slash = 0x2f;
const anything: CharacterSet = { ranges: [], isNegated: true };
const withinPart: CharacterSet = { ranges: [[slash, slash]], isNegated: true };
/** What two stars and a slash mean at the start of a part: any number of whole parts, or none. */
const wholeParts: Term = {
  kind: 'choice',
  options: [
    [],
    [
      { kind: 'many', set: anything },
      { kind: 'literal', character: '/' },
    ],
  ],
};

export function codeOf(character: string): number {
  return character.codePointAt(0) ?? 0;
}

export function parseGlob(text: string): Term[] {
  if (typeof text !== 'string' || !isWellFormed(text))
    throw new InvalidInputError('A pattern must be well-formed text.');
  const characters = [...text.slice(0, 2 * maxPatternCharacters + 1)];
  if (characters.length > maxPatternCharacters)
    throw new InvalidInputError(`A pattern may have at most ${maxPatternCharacters} characters.`);
  return new Parser(characters).sequence(0, true);
}

class Parser {
  readonly #characters: readonly string[];
  #index = 0;

  constructor(characters: readonly string[]) {
    this.#characters = characters;
  }

  sequence(depth: number, startsPart: boolean): Term[] {
    const terms: Term[] = [];
    for (let next = this.#peek(); next !== undefined; next = this.#peek()) {
      if (depth > 0 && (next === ',' || next === '}')) break;
      const isPartStart = terms.length === 0 ? startsPart : this.#peek(-1) === '/';
      terms.push(this.#term(depth, isPartStart));
    }
    return terms;
  }

  #term(depth: number, isPartStart: boolean): Term {
    const start = this.#index;
    if (this.#skip('?')) return { kind: 'one', set: withinPart };
    if (this.#skip('[')) return { kind: 'one', set: this.#set(start) };
    if (this.#skip('{')) return this.#choice(start, depth + 1, isPartStart);
    if (this.#skip('}')) throw mistake(start, 'a } that closes nothing. Write \\} to match one');
    if (!this.#skip('*')) return { kind: 'literal', character: this.#literal() };
    if (!this.#skip('*')) return { kind: 'many', set: withinPart };
    return isPartStart && this.#skip('/') ? wholeParts : { kind: 'many', set: anything };
  }

  #choice(start: number, depth: number, isPartStart: boolean): Term {
    if (depth > maxBraceNesting) throw mistake(start, `braces more than ${maxBraceNesting} deep`);
    const options = [this.sequence(depth, isPartStart)];
    while (this.#skip(',')) options.push(this.sequence(depth, isPartStart));
    if (!this.#skip('}')) throw mistake(start, 'a { that is not closed. Write \\{ to match one');
    return { kind: 'choice', options };
  }

  #set(start: number): CharacterSet {
    const isNegated = this.#skip('!') || this.#skip('^');
    const ranges: Range[] = [];
    while (!this.#skip(']')) {
      if (this.#peek() === undefined)
        throw mistake(start, 'a [ that is not closed. Write \\[ to match one');
      const first = codeOf(this.#literal());
      const isRange = ![']', undefined].includes(this.#peek(1)) && this.#skip('-');
      const last = isRange ? codeOf(this.#literal()) : first;
      if (last < first) throw mistake(start, 'a range that runs backwards');
      ranges.push([first, last]);
    }
    if (ranges.length === 0) throw mistake(start, 'brackets with nothing in them');
    if (isNegated) return { ranges: [...ranges, [slash, slash]], isNegated };
    // Like `?`, a set stays within a part.
    const clipped = ranges.flatMap(([first, last]): Range[] => [
      [first, Math.min(last, slash - 1)],
      [Math.max(first, slash + 1), last],
    ]);
    return { ranges: clipped.filter(([first, last]) => first <= last), isNegated };
  }

  #literal(): string {
    this.#skip('\\');
    const character = this.#peek();
    if (character === undefined) throw mistake(this.#index - 1, 'a \\ with nothing after it');
    this.#index++;
    return character;
  }

  #peek(offset = 0): string | undefined {
    return this.#characters[this.#index + offset];
  }

  #skip(character: string): boolean {
    if (this.#peek() !== character) return false;
    this.#index++;
    return true;
  }
}

function mistake(index: number, what: string): InvalidInputError {
  return new InvalidInputError(`At character ${index + 1}, the pattern has ${what}.`);
}
