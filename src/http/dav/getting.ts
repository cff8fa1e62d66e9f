// GET and HEAD.
import { lookup } from 'mrmime';
import type { FileStat } from '../../files/index.ts';
import { sendDownload } from '../download.ts';
import { HttpError } from '../errors.ts';
import { matches } from './conditions.ts';
import { type DavRequest, etagOf, existing } from './request.ts';

export const typeOf = (path: string): string => lookup(path) ?? 'application/octet-stream';
export const dateOf = ({ modifiedMs }: FileStat): string => new Date(modifiedMs).toUTCString();

export async function get(dav: DavRequest): Promise<void> {
  const { files, exchange, path, query } = dav;
  const { request, response, headers, signal } = exchange;
  if (query.has('versions')) return exchange.sendJson(200, { versions: await files.log(path) });
  const version = query.get('version') ?? undefined;
  const stat = existing(
    version === undefined ? dav : { stat: await files.stat(path, { version }) },
  );
  if (stat.kind === 'directory') return exchange.sendJson(200, { files: await files.list(path) });
  if (!matches(exchange.header('if-match') ?? '*', stat))
    throw new HttpError('PRECONDITION_FAILED', 'The file is no longer the one in If-Match.');
  headers.push('etag', etagOf(stat), 'last-modified', dateOf(stat), 'accept-ranges', 'bytes');
  // A member's page must not run with the dashboard's rights.
  headers.push('content-security-policy', "sandbox; default-src 'none'");
  if (matches(exchange.header('if-none-match')?.replaceAll('W/', '') ?? '', stat))
    return exchange.sendEmpty(304);

  const range = rangeOf(dav, stat);
  const { start, end } = range ?? { start: 0, end: stat.size };
  const pieces =
    request.method === 'HEAD'
      ? undefined
      : files.read(path, { version: stat.version, start, end, signal });
  await sendDownload(exchange, pieces, () => {
    if (range) headers.push('content-range', `bytes ${start}-${end - 1}/${stat.size}`);
    response.writeHead(range ? 206 : 200, [
      ...headers,
      'content-type',
      typeOf(path),
      'content-length',
      String(end - start),
    ]);
  }).catch((error: unknown) => {
    if (!signal.aborted) throw error;
  });
}

/** Undefined for all of it, which is also the answer to several ranges, or to one that cannot be read. */
function rangeOf(
  { exchange }: DavRequest,
  stat: FileStat,
): { start: number; end: number } | undefined {
  const [, first, last] =
    /^bytes=(\d{0,16})-(\d{0,16})$/.exec(exchange.header('range') ?? '') ?? [];
  const isCurrent = (exchange.header('if-range') ?? etagOf(stat)) === etagOf(stat);
  if (!(first || last) || !isCurrent || (first && last && Number(last) < Number(first)))
    return undefined;
  const start = first ? Number(first) : Math.max(0, stat.size - Number(last));
  if (start < stat.size)
    return { start, end: first && last ? Math.min(stat.size, Number(last) + 1) : stat.size };
  exchange.headers.push('content-range', `bytes */${stat.size}`);
  throw new HttpError('RANGE_NOT_SATISFIABLE', 'The range begins past the end of the file.');
}
