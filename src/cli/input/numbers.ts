// Numbers and times on the command line. `flag` names the option in errors.
import { decimalPattern, keepsEveryDigit } from '../../base/decimal.ts';
import { InvalidInputError } from '../../base/errors.ts';
import { excerpt, quoted } from '../../base/words.ts';

const unitMs: Record<string, number> = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5 };

/** An integer that is too large for a double becomes a big integer. */
export function parseAmount(text: string, flag: string): number | bigint {
  if (!decimalPattern.test(text)) {
    throw new InvalidInputError(
      `${flag} must be a number, such as 3 or -0.5, not ${quoted(text)}.`,
    );
  }
  if (/^[+-]?\d+$/.test(text) && !Number.isSafeInteger(Number(text))) return BigInt(text);
  if (keepsEveryDigit(text)) return Number(text);
  throw new InvalidInputError(
    `${flag} ${excerpt(text)} would turn into ${Number(text)}. Use at most 15 digits, or write a whole number out in full.`,
  );
}

export function parseWhole(text: string, subject: string): number {
  if (/^[+-]?\d{1,15}$/.test(text)) return Number(text);
  throw new InvalidInputError(`${subject} must be a whole number, not ${quoted(text)}.`);
}

export function parseMargin(text: string, flag: string): number {
  if (decimalPattern.test(text) && Number(text) >= 0) return Number(text);
  throw new InvalidInputError(`${flag} must be a number, 0 or more, not ${quoted(text)}.`);
}

export function parseCount(text: string | undefined, flag: string): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new InvalidInputError(`${flag} must be a whole number, 0 or more, not ${quoted(text)}.`);
}

/** Seconds, or a number with a unit. Gives milliseconds. */
export function parseDuration(text: string | undefined, flag: string): number | undefined {
  if (text === undefined) return undefined;
  const [, amount, unit = 's'] = /^(\d+(?:\.\d*)?|\.\d+)(ms|s|m|h|d)?$/.exec(text) ?? [];
  if (amount !== undefined) return Math.round(Number(amount) * (unitMs[unit] as number));
  throw new InvalidInputError(
    `${flag} must be seconds, or a time such as 500ms, 10m, 2h or 7d, not ${quoted(text)}.`,
  );
}

/** Bytes, or a number with a unit. */
export function parseSize(text: string | undefined, flag: string): number | undefined {
  if (text === undefined) return undefined;
  const [, amount, prefix = '', binary] =
    /^(\d{1,15}(?:\.\d+)?) ?(?:([KMGT])(i)?)?B?$/i.exec(text) ?? [];
  const power = ' KMGT'.indexOf(prefix.toUpperCase());
  const bytes = Math.floor(Number(amount) * (binary ? 1_024 : 1_000) ** power);
  if (Number.isSafeInteger(bytes)) return bytes;
  throw new InvalidInputError(
    `${flag} must be bytes, or a size such as 500MB or 2GiB, not ${quoted(text)}.`,
  );
}
