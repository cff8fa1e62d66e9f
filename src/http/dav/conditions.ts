// If-Match and its kin, and WebDAV's own If.
import { InvalidInputError } from '../../base/errors.ts';
import type { FileStat } from '../../files/index.ts';
import { HttpError } from '../errors.ts';
import { type DavRequest, etagOf, pathIn, statAt } from './request.ts';

const failed = (header: string): HttpError =>
  new HttpError(
    'PRECONDITION_FAILED',
    `The condition in ${header} does not hold. Read the file again.`,
  );

export function matches(header: string, stat: FileStat | undefined): boolean {
  return (
    stat !== undefined &&
    (header.trim() === '*' || header.split(',').some((tag) => tag.trim() === etagOf(stat)))
  );
}

/** Throws if the request's conditions fail. Returns them as an option, so that the write checks them again atomically. */
export function guardOf({ exchange, stat }: DavRequest): { ifVersion?: string | null } {
  const [match, noneMatch] = [exchange.header('if-match'), exchange.header('if-none-match')];
  if (match !== undefined && !matches(match, stat)) throw failed('If-Match');
  if (noneMatch !== undefined && matches(noneMatch.replaceAll('W/', ''), stat))
    throw failed('If-None-Match');
  const hasCondition =
    match !== undefined || noneMatch !== undefined || exchange.header('if')?.includes('[');
  return hasCondition ? { ifVersion: stat?.version ?? null } : {};
}

/** Throws unless one of the lists in the If header holds. Gives the lock tokens in it. */
export async function tokensShown({
  exchange,
  files,
  locks,
  path,
}: Omit<DavRequest, 'tokens'>): Promise<string[]> {
  const header = exchange.header('if');
  if (header === undefined) return [];
  const part = /\s*(?:<([^<>]*)>|\(((?:\s*(?:Not\s*)?(?:<[^<>]*>|\[[^\]]*\]))+)\s*\))\s*/giy;
  const tokens: string[] = [];
  let [subject, holds, end]: [string | undefined, boolean, number] = [path, false, 0];
  for (const { 0: whole, 1: url, 2: list } of header.matchAll(part)) {
    end += whole.length;
    if (list === undefined) {
      subject = pathIn(url as string);
      continue;
    }
    const stat = subject === undefined ? undefined : await statAt(files, subject);
    const over = subject === undefined ? [] : locks.over(subject);
    const results = [...list.matchAll(/(Not\s*)?(?:<([^<>]*)>|\[([^\]]*)\])/gi)].map(
      ([, not, token, etag]) => {
        if (token !== undefined) tokens.push(token);
        return (
          (token === undefined
            ? matches(etag as string, stat)
            : over.some((lock) => lock.token === token)) === !not
        );
      },
    );
    holds ||= results.every(Boolean);
  }
  if (end < header.length) throw new InvalidInputError('The If header cannot be read.');
  if (!holds) throw failed('If');
  return tokens;
}
