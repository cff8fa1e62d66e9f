// PUT, DELETE, MKCOL, COPY and MOVE.
import { AbortError, InvalidInputError } from '../../base/errors.ts';
import { isWithin, parentOf } from '../../files/paths.ts';
import { HttpError } from '../errors.ts';
import { guardOf } from './conditions.ts';
import { type DavRequest, depthOf, etagOf, existing, pathIn, statAt } from './request.ts';

export async function requireParent({ files }: DavRequest, path: string): Promise<void> {
  if ((await files.stat(parentOf(path)))?.kind !== 'directory')
    throw new HttpError(
      'NO_PARENT',
      'The directory that this would be in does not exist. Make it first, with MKCOL.',
    );
}

export async function put(dav: DavRequest): Promise<void> {
  const { files, locks, exchange, path, stat, tokens } = dav;
  const { request, signal } = exchange;
  if (stat?.kind === 'directory') throw new HttpError('METHOD_NOT_ALLOWED', 'That is a directory.');
  if (exchange.header('content-range') !== undefined)
    throw new InvalidInputError('A PUT replaces the whole file, so it takes no Content-Range.');
  if ((exchange.header('content-encoding') ?? 'identity') !== 'identity')
    throw new HttpError('UNSUPPORTED_ENCODING', 'The body is compressed. Send it as it is.');
  await requireParent(dav, path);
  locks.check(path, tokens, stat === undefined);
  const guard = guardOf(dav);
  // ownCloud's header, which rclone and others send.
  const seconds = Number(exchange.header('x-oc-mtime'));
  const modifiedMs = Number.isFinite(seconds) ? seconds * 1_000 : undefined;
  exchange.onCancel = () => request.complete || request.destroy();
  const written = await files
    .write(path, request.iterator({ destroyOnReturn: false }), { ...guard, modifiedMs, signal })
    .catch((error: unknown) =>
      Promise.reject(
        request.destroyed && !request.complete ? new AbortError('The client has gone.') : error,
      ),
    );
  if (modifiedMs !== undefined) exchange.headers.push('x-oc-mtime', 'accepted');
  exchange.headers.push('etag', etagOf(written));
  exchange.sendEmpty(stat ? 204 : 201);
}

export async function remove(dav: DavRequest): Promise<void> {
  const { files, locks, exchange, path, tokens } = dav;
  if (existing(dav).kind === 'directory') depthOf(dav, ['infinity']);
  if (path === '') throw new HttpError('FORBIDDEN', 'The root cannot be deleted.');
  locks.check(path, tokens, true);
  await files.remove(path, { ...guardOf(dav), recursive: true });
  locks.removeWithin(path);
  exchange.sendEmpty(204);
}

export async function makeCollection(dav: DavRequest): Promise<void> {
  const { files, locks, exchange, path, stat, tokens } = dav;
  if ((await exchange.readBody(64 << 10)).length > 0)
    throw new HttpError('UNSUPPORTED_ENCODING', 'MKCOL takes no body.');
  if (stat) throw new HttpError('METHOD_NOT_ALLOWED', 'Something is there already.');
  await requireParent(dav, path);
  locks.check(path, tokens, true);
  await files.makeDirectory(path);
  exchange.sendEmpty(201);
}

export async function copyOrMove(dav: DavRequest): Promise<void> {
  const { files, locks, exchange, path, tokens } = dav;
  const moves = exchange.request.method === 'MOVE';
  const isDirectory = existing(dav).kind === 'directory';
  const shallow = isDirectory && depthOf(dav, moves ? ['infinity'] : ['0', 'infinity']) === '0';
  const to = pathIn(exchange.header('destination') ?? '');
  if (to === undefined) throw new InvalidInputError('Destination must be a URL under /dav/.');
  if (isWithin(to, path) || isWithin(path, to))
    throw new HttpError('FORBIDDEN', 'The two must not lie within each other.');
  const [old, overwrite] = [
    await statAt(files, to),
    exchange.header('overwrite')?.toUpperCase() !== 'F',
  ];
  if (old && !overwrite)
    throw new HttpError(
      'PRECONDITION_FAILED',
      'Something is at the destination, and Overwrite is F.',
    );
  await requireParent(dav, to);
  for (const changed of moves ? [path, to] : [to]) locks.check(changed, tokens, true);
  const options = { ...guardOf(dav), overwrite };
  await (moves ? files.move(path, to, options) : files.copy(path, to, { ...options, shallow }));
  if (moves) locks.removeWithin(path);
  exchange.sendEmpty(old ? 204 : 201);
}
