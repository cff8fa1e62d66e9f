import { InvalidInputError } from '../../base/errors.ts';
import type { FileStat, Files } from '../../files/index.ts';
import { parsePath } from '../../files/paths.ts';
import { HttpError } from '../errors.ts';
import type { Exchange } from '../exchange.ts';
import type { DavLocks } from './locks.ts';

export const davRoot = '/dav';

/** What a WebDAV method is given. */
export interface DavRequest {
  readonly files: Files;
  readonly locks: DavLocks;
  readonly exchange: Exchange;
  readonly path: string;
  readonly query: URLSearchParams;
  /** What is at the path, unless that is a link: WebDAV has none. */
  readonly stat: FileStat | undefined;
  /** The lock tokens that the request shows. */
  readonly tokens: readonly string[];
}

/** The shared path that a URL names. Undefined if it is not under /dav. */
export function pathIn(url: string): string | undefined {
  const [escaped = ''] = url.replace(/^https?:\/\/[^/]*/i, '').split('?');
  if (escaped !== davRoot && !escaped.startsWith(`${davRoot}/`)) return undefined;
  try {
    if (/%2f|#/i.test(escaped)) throw new URIError();
    return parsePath(decodeURIComponent(escaped.slice(davRoot.length)));
  } catch (error) {
    if (!(error instanceof URIError)) throw error;
    throw new InvalidInputError(
      'The path must be UTF-8 with % escapes, and no name in it can hold a slash.',
    );
  }
}

export function hrefOf(path: string, isDirectory = false): string {
  return `${davRoot}/${path.split('/').map(encodeURIComponent).join('/')}${isDirectory && path ? '/' : ''}`;
}

export const etagOf = ({ version }: FileStat): string => `"${version}"`;

export async function statAt(files: Files, path: string): Promise<FileStat | undefined> {
  const stat = await files.stat(path);
  return stat?.kind === 'link' ? undefined : stat;
}

export function existing({ stat }: Pick<DavRequest, 'stat'>): FileStat {
  if (stat === undefined) throw new HttpError('NOT_FOUND', 'There is no such file.');
  return stat;
}

export function depthOf({ exchange }: DavRequest, allowed: readonly string[]): string {
  const depth = (exchange.header('depth') ?? 'infinity').toLowerCase();
  if (allowed.includes(depth)) return depth;
  throw new InvalidInputError(`Depth must be ${allowed.join(' or ')} here.`);
}
