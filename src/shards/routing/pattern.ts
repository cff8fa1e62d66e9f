// Globs over keys. The libraries for this compile to regular expressions that backtrack, and cannot
// say whether a prefix might still match, so this follows all of an automaton's states at once.
import { type ByteString, encodeUtf8, toByteString } from '../../base/bytes.ts';
import { type CharacterSet, codeOf, parseGlob, type Term } from './glob.ts';

export interface Pattern {
  /** Every key that matches starts with this. */
  readonly literalPrefix: ByteString;
  /** In time proportional to the key's length times the pattern's. */
  matches(key: ByteString): boolean;
  /** False only if no key that starts with `prefix` matches. It may end inside a character. */
  mayMatchUnder(prefix: ByteString): boolean;
}

/** A state with a set consumes one character of that set. A state without one consumes nothing. */
interface State {
  readonly set: CharacterSet | undefined;
  readonly next: State[];
  /** The last step that reached it. */
  step: number;
}

/** Stands for a byte that is not UTF-8. Only wildcards and negated sets match it. */
const strayByte = -1;

/**
 * `*` is any characters and `?` is one, within a part between slashes; `**` crosses parts, and as a
 * whole part before a slash may be no part at all. `[a-z]` and `[!a-z]` are one character other than
 * a slash, `{a,b}` is either, and a backslash makes the next character literal. Throws
 * `InvalidInputError` if malformed, longer than 1,024 characters or with braces more than 8 deep.
 */
export function parsePattern(text: string): Pattern {
  const terms = parseGlob(text);
  const end = newState(undefined, []);
  const start = compile(terms, end);
  const literalPrefix = literalPrefixOf(terms);
  let step = 0;

  /** Empties `open`, and returns all that it leads to without a character. */
  const spread = (open: State[]): State[] => {
    const reached: State[] = [];
    step++;
    for (let state = open.pop(); state; state = open.pop()) {
      if (state.step === step) continue;
      state.step = step;
      if (state.set || state === end) reached.push(state);
      else open.push(...state.next);
    }
    return reached;
  };

  const statesAfter = (bytes: ByteString): State[] => {
    let states = spread([start]);
    for (let index = 0; index < bytes.length && states.length > 0; ) {
      const code = codeAt(bytes, index);
      index += code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
      const open: State[] = [];
      for (const { set, next } of states) if (set && has(set, code)) open.push(...next);
      states = spread(open);
    }
    return states;
  };

  return {
    literalPrefix,
    matches: (key) => key.startsWith(literalPrefix) && statesAfter(key).includes(end),
    mayMatchUnder(prefix) {
      if (!prefix.startsWith(literalPrefix)) return literalPrefix.startsWith(prefix);
      const whole = prefix.replace(unfinishedCharacter, '');
      return statesAfter(whole).some((state) => whole === prefix || state !== end);
    },
  };
}

function newState(set: CharacterSet | undefined, next: State[]): State {
  return { set, next, step: 0 };
}

function compile(terms: readonly Term[], end: State): State {
  return terms.reduceRight((next: State, term): State => {
    if (term.kind === 'choice') {
      const starts = term.options.map((option) => compile(option, next));
      return newState(undefined, starts);
    }
    if (term.kind === 'literal') {
      const code = codeOf(term.character);
      return newState({ ranges: [[code, code]], isNegated: false }, [next]);
    }
    if (term.kind === 'one') return newState(term.set, [next]);
    const loop = newState(undefined, [next]);
    loop.next.push(newState(term.set, [loop]));
    return loop;
  }, end);
}

function literalPrefixOf(terms: readonly Term[]): ByteString {
  let text = '';
  for (const term of terms) {
    if (term.kind !== 'literal') break;
    text += term.character;
  }
  return toByteString(encodeUtf8(text));
}

function has({ ranges, isNegated }: CharacterSet, code: number): boolean {
  return ranges.some(([first, last]) => first <= code && code <= last) !== isNegated;
}

const unfinishedCharacter = /(?:[\xc2-\xf4]|[\xe0-\xf4][\x80-\xbf]|[\xf0-\xf4][\x80-\xbf]{2})$/;
const leastCodeByLength = [0, 0, 0x80, 0x800, 0x10000];

function codeAt(bytes: ByteString, index: number): number {
  const lead = bytes.charCodeAt(index);
  if (lead < 0x80) return lead;
  if (lead < 0xc2 || lead > 0xf4) return strayByte;
  const length = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  let code = lead & (0x7f >> length);
  for (let offset = 1; offset < length; offset++) {
    const byte = bytes.charCodeAt(index + offset);
    if ((byte & 0xc0) !== 0x80) return strayByte;
    code = (code << 6) | (byte & 0x3f);
  }
  const isSurrogate = code >= 0xd800 && code <= 0xdfff;
  const isInRange = code >= (leastCodeByLength[length] ?? 0) && code <= 0x10ffff;
  return isInRange && !isSurrogate ? code : strayByte;
}
