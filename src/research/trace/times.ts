export type TimeUnit = 'ms' | 's' | 'm' | 'h' | 'd';

export const secondsIn: Record<TimeUnit, number> = { ms: 0.001, s: 1, m: 60, h: 3600, d: 86_400 };

/** One trace keeps to one kind, because times of different kinds cannot be put in order. */
export type TimeKind = 'a number' | 'a date with a time zone' | 'a date without a time zone';

/** A date's `value` is in seconds. */
export type Time = { readonly kind: TimeKind; readonly value: number };

const numberPattern = /^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i;
const datePattern =
  /^(\d{4})[-/](\d\d?)[-/](\d\d?)(?:(?:T|\s+)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(Z|UTC|[+-]\d\d(?::?\d\d)?)?)?$/i;

export function parseTime(text: string): Time | undefined {
  if (!numberPattern.test(text)) return parseDate(text);
  const value = Number(text.replace(',', '.'));
  return Math.abs(value) <= Number.MAX_SAFE_INTEGER ? { kind: 'a number', value } : undefined;
}

/** 1,234 may be a thousand times 1.234; and where semicolons separate cells, so may 1.234 be. */
export function hasAmbiguousMark(text: string, separator: string): boolean {
  return (separator === ';' ? /^[1-9]\d{0,2}[.,]\d{3}$/ : /^[1-9]\d{0,2},\d{3}$/).test(text);
}

function parseDate(text: string): Time | undefined {
  const match = datePattern.exec(text);
  if (match === null) return undefined;
  const part = (index: number): number => Number(match[index]?.replace(',', '.') ?? 0);
  const date = new Date(Date.UTC(part(1), part(2) - 1, part(3), part(4), part(5)));
  // `Date` would turn 30 February into a day in March.
  const exists = date.getUTCMonth() === part(2) - 1 && date.getUTCDate() === part(3);
  if (!exists || part(5) > 59 || part(6) >= 61) return undefined;
  const zone = match[7];
  return {
    kind: zone === undefined ? 'a date without a time zone' : 'a date with a time zone',
    value: date.getTime() / 1000 + part(6) - offsetSeconds(zone ?? ''),
  };
}

function offsetSeconds(zone: string): number {
  const [, sign, hours = 0, minutes = 0] = /^([+-])(\d\d):?(\d\d)?$/.exec(zone) ?? [];
  return (sign === '-' ? -60 : 60) * (60 * Number(hours) + Number(minutes));
}
