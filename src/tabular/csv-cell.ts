import { toJson } from '../machine/tagged-json.ts';
import type { Value } from '../machine/value.ts';

// Spreadsheets skip blanks and invisible characters before a formula, and some fold full-width
// and small forms into ASCII.
const visible = /[^\s\p{Cc}\p{Cf}]/u;
const formulaStart = /[=+\-@＝＋－＠﹦﹢﹣﹫−]/;

/** Puts an apostrophe before text that a spreadsheet would run as a formula. */
export function neutralise(text: string): string {
  const runs = /^ *[\t\r]/.test(text) || formulaStart.test(visible.exec(text)?.[0] ?? '');
  return runs ? `'${text}` : text;
}

/** A value as one cell. Only real numbers may start with a minus sign. */
export function csvCell(value: Value): string {
  if (value === null) return '';
  if (typeof value === 'string') return neutralise(value);
  if (typeof value !== 'object') return String(value);
  return value instanceof Date ? neutralise(value.toISOString()) : JSON.stringify(toJson(value));
}
