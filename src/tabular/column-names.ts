import { InvalidInputError } from '../base/errors.ts';
import { listed, quoted } from '../base/words.ts';

/** As many as a spreadsheet holds. */
export const maxColumns = 16_384;

const maxNamesShown = 40;

/** A name without the differences that a person would not see or mean. */
export function looseName(name: string): string {
  return name
    .normalize('NFKC')
    .replace(/\p{Cf}/gu, '')
    .replace(/\s+/g, ' ')
    .trim()
    .toLowerCase();
}

/** The name that the user means: the exact one, or else the only one that is loosely equal. */
export function findName(names: readonly string[], wanted: string): string | undefined {
  if (names.includes(wanted)) return wanted;
  const loose = looseName(wanted);
  const matches = names.filter((name) => looseName(name) === loose);
  if (matches.length < 2) return matches[0];
  throw new InvalidInputError(
    `${quoted(wanted)} could mean ${listed(matches.map(quoted), 'or')}. Spell it exactly as one of them.`,
  );
}

export function listNames(names: readonly string[]): string {
  const shown = names.slice(0, maxNamesShown).map(quoted);
  const hidden = names.length - shown.length;
  return listed(hidden > 0 ? [...shown, `${hidden} more`] : shown) || 'none';
}

export function unknownColumn(
  names: readonly string[],
  wanted: string,
  option: string,
  hint = '',
): InvalidInputError {
  return new InvalidInputError(
    `There is no column ${quoted(wanted)}. Give ${option} one of those found: ${listNames(names)}.${hint}`,
  );
}

/** A distinct name for each header cell: `column_3` for an empty one, `name_2` for a repeat. */
export function nameColumns(header: readonly string[]): string[] {
  const written = new Set(header.map((cell) => cell.trim()));
  const used = new Set<string>();
  const repeats = new Map<string, number>();
  return header.map((cell, index) => {
    const own = cell.trim();
    const stem = own || `column_${index + 1}`;
    let name = stem;
    while (used.has(name) || (name !== own && written.has(name))) {
      const repeat = (repeats.get(stem) ?? 1) + 1;
      repeats.set(stem, repeat);
      name = `${stem}_${repeat}`;
    }
    used.add(name);
    return name;
  });
}
