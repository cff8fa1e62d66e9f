import { openFiles } from '../../files/index.ts';
import type { Call } from '../call.ts';
import { HttpError } from '../errors.ts';
import { refuseJobFiles } from '../jobs/guard.ts';
import { copyOrMove, makeCollection, put, remove } from './changing.ts';
import { tokensShown } from './conditions.ts';
import { get } from './getting.ts';
import { lock, unlock } from './locking.ts';
import { DavLocks } from './locks.ts';
import { findProperties, patchProperties } from './properties.ts';
import { type DavRequest, pathIn, statAt } from './request.ts';

const methods = new Map<string, (dav: DavRequest) => Promise<void>>([
  ['GET', get],
  ['HEAD', get],
  ['PUT', put],
  ['DELETE', remove],
  ['MKCOL', makeCollection],
  ['COPY', copyOrMove],
  ['MOVE', copyOrMove],
  ['PROPFIND', findProperties],
  ['PROPPATCH', patchProperties],
  ['LOCK', lock],
  ['UNLOCK', unlock],
]);

export async function serveDav({ db, exchange, maySubmitJobs }: Call): Promise<void> {
  const { method = '', url = '' } = exchange.request;
  const handle = methods.get(method);
  if (handle === undefined) {
    exchange.headers.push('allow', ['OPTIONS', ...methods.keys()].join(', '));
    if (method !== 'OPTIONS')
      throw new HttpError('METHOD_NOT_ALLOWED', `WebDAV has no method ${method}.`);
    exchange.headers.push('dav', '1, 2', 'ms-author-via', 'DAV', 'content-length', '0');
    return exchange.sendEmpty(200);
  }
  const path = pathIn(url) as string;
  if (!maySubmitJobs)
    changedBy(method, path, exchange.header('destination')).forEach(refuseJobFiles);
  const files = await openFiles(db);
  const locks = db.runtime.find(DavLocks) ?? db.runtime.add(new DavLocks());
  const query = new URLSearchParams(url.split('?')[1]);
  const dav = { files, locks, exchange, path, query, stat: await statAt(files, path) };
  return handle({ ...dav, tokens: await tokensShown(dav) });
}

function changedBy(method: string, path: string, destination = ''): string[] {
  const paths = ['GET', 'HEAD', 'PROPFIND', 'COPY'].includes(method) ? [] : [path];
  const to = method === 'COPY' || method === 'MOVE' ? pathIn(destination) : undefined;
  return to === undefined ? paths : [...paths, to];
}
