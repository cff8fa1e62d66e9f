// The parts of a URL. `URL` is of no use here: it would resolve a key's `..`, and lose bytes that are not UTF-8.
import { decodeUtf8, fromByteString, isValidUtf8 } from '../base/bytes.ts';
import { decimalPattern } from '../base/decimal.ts';
import { InvalidInputError } from '../base/errors.ts';
import { grouped, listed, quoted } from '../base/words.ts';
import type { RangeOptions } from '../database/types.ts';
import type { Key } from '../machine/keys.ts';
import { httpLimits } from './limits.ts';

export const rangeParameters = ['prefix', 'gt', 'gte', 'lt', 'lte'] as const;

/** Text, unless the bytes are not UTF-8. */
export function decodeKey(escaped: string): Key {
  if (!/[%\x80-\xff]/.test(escaped)) return escaped;
  if (/%(?![0-9a-f]{2})/i.test(escaped))
    throw new InvalidInputError(
      `${quoted(escaped)} has a % that starts no escape. Write it as %25.`,
    );
  const bytes = fromByteString(
    escaped.replace(/%(..)/g, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16))),
  );
  return isValidUtf8(bytes) ? decodeUtf8(bytes) : bytes;
}

export function decodeText(escaped: string): string {
  const text = decodeKey(escaped);
  if (typeof text === 'string') return text;
  throw new InvalidInputError(`${quoted(escaped)} is not UTF-8. Escape text as UTF-8.`);
}

/** An empty parameter counts as absent. An unknown one is refused: `?wiat=5` must not pass for a wait. */
export class Query {
  readonly #given = new Map<string, string>();

  constructor(search: string, allowed: readonly string[]) {
    for (const pair of search.split('&')) {
      if (pair === '') continue;
      const split = pair.indexOf('=');
      const name = split < 0 ? pair : pair.slice(0, split);
      if (!allowed.includes(name)) {
        throw new InvalidInputError(
          `There is no parameter ${quoted(name)} here. This route takes ${listed(allowed.map(quoted)) || 'none'}.`,
        );
      }
      if (this.#given.has(name))
        throw new InvalidInputError(`The parameter "${name}" is given twice. Give it once.`);
      const value = split < 0 ? 'true' : pair.slice(split + 1).replaceAll('+', ' ');
      if (value !== '') this.#given.set(name, value);
    }
  }

  text(name: string): string | undefined {
    const escaped = this.#given.get(name);
    return escaped === undefined ? undefined : decodeText(escaped);
  }

  choice<const T extends string>(name: string, choices: readonly T[]): T | undefined {
    const text = this.text(name);
    if (text === undefined || choices.includes(text as T)) return text as T | undefined;
    throw wrong(name, listed(choices, 'or'), text);
  }

  flag(name: string): boolean {
    const choice = this.choice(name, ['true', 'false', '1', '0']);
    return choice === 'true' || choice === '1';
  }

  /** The number of entries on a page. */
  limit(): number {
    const text = this.text('limit') ?? '100';
    const max = httpLimits.maxPageEntries;
    if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= max) return Number(text);
    throw wrong('limit', `a whole number from 1 to ${grouped(max)}`, text);
  }

  /** A place in a list of `count` things, from 0. */
  index(name: string, count: number): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    if (/^\d+$/.test(text) && Number(text) < count) return Number(text);
    throw wrong(name, count === 1 ? '0' : `a whole number from 0 to ${grouped(count - 1)}`, text);
  }

  /** A place in a sequence, from 1. */
  ordinal(name: string): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    if (/^[1-9]\d{0,14}$/.test(text)) return Number(text);
    throw wrong(name, 'a whole number, 1 or more', text);
  }

  margin(name: string): number {
    const text = this.text(name) ?? '';
    if (decimalPattern.test(text) && Number(text) >= 0) return Number(text);
    throw wrong(name, 'a number, 0 or more', text);
  }

  durationMs(name: 'wait' | 'timeout' | 'lease'): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    const ms = /^(\d+\.?\d*|\.\d+)$/.test(text) ? Number(text) * 1_000 : Number.NaN;
    if (ms <= httpLimits.maxWaitMs) return Math.ceil(ms);
    throw wrong(name, `seconds, from 0 to ${httpLimits.maxWaitMs / 1_000}`, text);
  }

  range(): RangeOptions {
    const range: RangeOptions = {};
    for (const name of rangeParameters) {
      const escaped = this.#given.get(name);
      if (escaped !== undefined) range[name] = decodeKey(escaped);
    }
    return range;
  }
}

function wrong(name: string, wanted: string, given: string): InvalidInputError {
  return new InvalidInputError(`The parameter "${name}" must be ${wanted}, not ${quoted(given)}.`);
}
