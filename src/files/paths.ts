// A shared path is names with slashes between, and none at either end. The root is the empty path.
import { isWellFormed, utf8Length } from '../base/bytes.ts';
import { InvalidInputError } from '../base/errors.ts';
import { describeInput, grouped, quoted } from '../base/words.ts';
import { fileLimits } from './limits.ts';

/** Starts the name of a file that is still being written into a folder. */
export const partialPrefix = '.quorate-partial-';

/** Why a path may not be shared, if it may not. Paths from peers are held to this too. */
export function flawInPath(path: string): string | undefined {
  if (path.length > fileLimits.maxPathBytes || utf8Length(path) > fileLimits.maxPathBytes)
    return `is longer than ${grouped(fileLimits.maxPathBytes)} bytes`;
  if (path.includes('\0') || !isWellFormed(path)) return 'has a NUL in it, or is not Unicode';
  for (const name of path.split('/')) {
    if (name === '' || name === '.' || name === '..') return 'has an empty name, "." or ".." in it';
    if (name.startsWith(partialPrefix)) return `has a name that starts with ${partialPrefix}`;
    if (utf8Length(name) > fileLimits.maxNameBytes)
      return `has a name of more than ${fileLimits.maxNameBytes} bytes`;
  }
  return undefined;
}

/** Spare slashes and `.` are dropped. */
export function parsePath(input: unknown): string {
  if (typeof input !== 'string')
    throw new InvalidInputError(
      `A path is text, such as "plans/q3.txt"; not ${describeInput(input)}.`,
    );
  const path = input
    .split('/')
    .filter((name) => name !== '' && name !== '.')
    .join('/');
  const flaw = path === '' ? undefined : flawInPath(path);
  if (flaw !== undefined) throw new InvalidInputError(`The path ${quoted(input)} ${flaw}.`);
  return path;
}

export const parentOf = (path: string): string => path.slice(0, Math.max(0, path.lastIndexOf('/')));
export const nameOf = (path: string): string => path.slice(path.lastIndexOf('/') + 1);
export const childOf = (path: string, name: string): string => (path ? `${path}/${name}` : name);

/** A path is within itself. */
export function isWithin(path: string, directory: string): boolean {
  return directory === '' || path === directory || path.startsWith(`${directory}/`);
}

/** The same on every member, and never too long: the name gives way, and then the directories. */
export function conflictPathOf(path: string, author: string, version: string): string {
  const name = nameOf(path);
  const dot = name.lastIndexOf('.');
  const extension = dot > 0 && name.length - dot <= 16 ? name.slice(dot) : '';
  const mark = ` (conflict from ${author} ${version.slice(-6)})${extension}`;
  const stem = [...name.slice(0, name.length - extension.length)];
  while (utf8Length(stem.join('') + mark) > fileLimits.maxNameBytes) stem.pop();
  const beside = childOf(parentOf(path), stem.join('') + mark);
  return flawInPath(beside) === undefined ? beside : nameOf(beside);
}

/** For the files of applications, such as jobs. No folder on disk gets them. */
export const applicationsFolder = '.quorate-apps';
