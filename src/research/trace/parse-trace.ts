import { InvalidInputError, LimitError } from '../../base/errors.ts';
import { grouped, quoted } from '../../base/words.ts';
import { at } from '../lists.ts';
import { type Columns, findSeparator, type Header, readHeader, splitCells } from './layout.ts';
import { hasAmbiguousMark, parseTime, secondsIn, type TimeKind, type TimeUnit } from './times.ts';
import { type Contact, traceLimits } from './trace.ts';

export interface ParseOptions {
  /** Unless given, the header says; without one, the first three. */
  readonly columns?: Columns;
  /** Of times that are numbers. Unless given, the header says; without one, seconds. */
  readonly timeUnit?: TimeUnit;
}

export interface Trace {
  /** In order of time; simultaneous ones in the order of the file. */
  readonly contacts: readonly Contact[];
  /** What was assumed, for the user to check. */
  readonly notes: readonly string[];
}

interface Line {
  readonly number: number;
  readonly text: string;
}

interface Layout {
  readonly separator: string;
  readonly columns: Columns;
  readonly unit: TimeUnit | undefined;
  readonly firstContact: number;
  /** The lines above the first contact that are not its header. */
  readonly titles: readonly Line[];
}

const emptyRow = /^[\s\p{Cc},;|"]*$|^sep=.$/u;
/** A spreadsheet's error, such as #N/A or #REF!, is a damaged row and no comment. */
const comment = /^\s*"?(#(?!N\/A|[A-Z/0]+[!?])|%|\/\/)/;
const suspiciouslyShortSeconds = 120;
const maxLineLength = 10_000;
const maxTitleLines = 10;
/** As seconds this is past the year 5000; as milliseconds, 1973. */
const implausibleSeconds = 1e11;
const example = 'A row is a time and two devices, such as "140 van desk"; see also --columns.';

export function parseTrace(text: string, name: string, options: ParseOptions = {}): Trace {
  const layout = findLayout(text, name, options);
  const devices = new Set<string>();
  const contacts: Contact[] = [];
  let kind: TimeKind | undefined;
  for (const line of linesOf(text, name)) {
    if (line.number < layout.firstContact) continue;
    const row = readRow(line, name, layout);
    kind ??= row.kind;
    if (row.kind !== kind) {
      throw badLine(line, name, `has ${row.kind} as its time, but the first row has ${kind}.`);
    }
    contacts.push(row.contact);
    devices.add(row.contact.a).add(row.contact.b);
    if (devices.size > traceLimits.devices) {
      throw new LimitError(
        `Line ${line.number} of ${name} goes past the limit of ${traceLimits.devices} devices. If the time is not the first column, give --columns.`,
      );
    }
    if (contacts.length > traceLimits.contacts) {
      throw new LimitError(
        `Line ${line.number} of ${name} goes past the limit of ${grouped(traceLimits.contacts)} contacts. Use a part of the trace.`,
      );
    }
  }

  const notes = layout.titles.map((line) => {
    // It names a device where a contact would, so it is a damaged row and no title.
    const cells = splitCells(line.text, layout.separator);
    const [, ...named] = layout.columns.map((column) => cells[column] ?? '');
    if (named.some((cell) => devices.has(cell))) readRow(line, name, layout);
    return `Skipped line ${line.number} of ${name} as a heading: ${quoted(line.text)}.`;
  });
  contacts.sort((a, b) => a.time - b.time);
  if (kind === 'a number' && layout.unit === undefined) notes.push(...doubtsAboutSeconds(contacts));
  return { contacts, notes };
}

function doubtsAboutSeconds(contacts: readonly Contact[]): string[] {
  const times = contacts.map(({ time }) => time);
  const [first, last] = [at(times, 0), at(times, times.length - 1)];
  if (last - first < suspiciouslyShortSeconds && last > first) {
    return [
      'Read as seconds, the times span under two minutes. If they are not, give --time-unit.',
    ];
  }
  const fractional = times.filter((time) => !Number.isInteger(time));
  const mayBeThousands = (time: number): boolean => /^[1-9]\d{0,2}\.\d{1,3}$/.test(String(time));
  if (
    fractional.length > 0 &&
    Number.isInteger(last) &&
    last < 1000 &&
    fractional.every(mayBeThousands)
  ) {
    return [`Read ${fractional[0]} as a decimal. If a point marks thousands, remove it.`];
  }
  return [];
}

/** Without comments and empty rows. */
function* linesOf(text: string, name: string): Generator<Line> {
  let number = 0;
  for (const [, content = ''] of text.matchAll(/([^\r\n]*)(?:\r\n?|\n|$)/g)) {
    const line = { number: ++number, text: content };
    if (content.length > maxLineLength) {
      throw badLine(line, name, `is longer than ${grouped(maxLineLength)} characters. ${example}`);
    }
    if (!emptyRow.test(content) && !comment.test(content)) yield line;
  }
}

function findLayout(text: string, name: string, options: ParseOptions): Layout {
  const above: Line[] = [];
  let header: (Header & { line: Line }) | undefined;
  for (const line of linesOf(text, name)) {
    const columns = options.columns ?? header?.columns ?? [0, 1, 2];
    const separator = findSeparator(line.text, columns);
    if (separator !== undefined) {
      const titles = above.filter((title) => title !== header?.line);
      const damaged = titles.find((title) => startsWithDigit(title));
      if (damaged) throw notAContact(damaged, name);
      const unit = options.timeUnit ?? header?.unit;
      return { separator, columns, unit, firstContact: line.number, titles };
    }
    const found = readHeader(line.text);
    if (found) header = { ...found, line };
    if (above.push(line) > maxTitleLines) break;
  }
  const rows = above.filter(({ number }) => number > (header?.line.number ?? 0));
  const culprit = rows.find(startsWithDigit) ?? rows[0];
  if (culprit) throw notAContact(culprit, name);
  throw new InvalidInputError(`There are no contacts in ${name}. ${example}`);
}

function startsWithDigit({ text }: Line): boolean {
  return /^\s*"?\d/.test(text);
}

function readRow(
  line: Line,
  name: string,
  { separator, columns, unit }: Layout,
): { contact: Contact; kind: TimeKind } {
  let cells = splitCells(line.text, separator);
  // Typed files mix tabs and spaces.
  if (separator === '\t' && cells.length < 3) cells = splitCells(line.text, ' ');
  const [when, a, b] = columns.map((column) => tidy(cells[column] ?? ''));
  if (!when || !a || !b) throw notAContact(line, name);
  if (a === b) throw badLine(line, name, `has ${quoted(a)} meet itself. Remove the row.`);

  const time = parseTime(when);
  if (time === undefined) {
    throw badLine(
      line,
      name,
      `has the time ${quoted(when)}. Write a number of seconds, or a date such as 2030-01-31T09:30:00Z.`,
    );
  }
  if (hasAmbiguousMark(when, separator)) {
    throw badLine(
      line,
      name,
      `has the time ${when}, whose mark may be for thousands or for decimals. Write whole numbers without one.`,
    );
  }
  if (time.kind !== 'a number') return { contact: { time: time.value, a, b }, kind: time.kind };
  if (unit === undefined && time.value >= implausibleSeconds) {
    throw badLine(
      line,
      name,
      `has the time ${when}, which is large for seconds. Give --time-unit.`,
    );
  }
  return { contact: { time: time.value * secondsIn[unit ?? 's'], a, b }, kind: time.kind };
}

/** Spellings that look alike must name one device. */
function tidy(cell: string): string {
  return cell
    .normalize()
    .replace(/[\s\p{Cc}]+/gu, ' ')
    .trim();
}

function notAContact(line: Line, name: string): InvalidInputError {
  return badLine(
    line,
    name,
    `is not a contact: ${quoted(line.text)}. ${example} Times are seconds, or dates such as 2030-01-31T09:30:00Z.`,
  );
}

function badLine({ number }: Line, name: string, problem: string): InvalidInputError {
  return new InvalidInputError(`Line ${number} of ${name} ${problem}`);
}
