import type { DecimalMark } from './types.ts';

const plain = {
  point: /^-?(?:0|[1-9]\d*)(?:\.\d+)?$/,
  comma: /^-?(?:0|[1-9]\d*)(?:,\d+)?$/,
};
const grouped = {
  point: /^-?[1-9]\d{0,2}([,'’ \u00a0\u202f])\d{3}(?:\1\d{3})*(?:\.\d+)?$/,
  comma: /^-?[1-9]\d{0,2}([.'’ \u00a0\u202f])\d{3}(?:\1\d{3})*(?:,\d+)?$/,
};
// No number needs more, and the patterns should not backtrack through megabytes.
const maxNumberLength = 400;

/**
 * A cell as a JSON number literal, if it is a plain decimal number. Leading zeros, a plus sign and
 * exponents are not: they mark postal codes, phone numbers and part numbers more often than sums.
 */
export function numberLiteral(
  cell: string,
  mark: DecimalMark,
  allowGroups: boolean,
): string | undefined {
  if (cell.length > maxNumberLength) return undefined;
  if (plain[mark].test(cell)) return mark === 'comma' ? cell.replace(',', '.') : cell;
  const separator = allowGroups ? grouped[mark].exec(cell)?.[1] : undefined;
  return separator && cell.replaceAll(separator, '').replace(',', '.');
}

/** Whether the cell's one mark might as well separate thousands: 1.234 or 12,500. */
export function hasAmbiguousMark(cell: string): boolean {
  return /^-?[1-9]\d{0,2}[.,]\d{3}$/.test(cell);
}
