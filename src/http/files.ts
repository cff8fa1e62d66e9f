// The routes about shared files. Their code is loaded at the first request.
import { InvalidInputError } from '../base/errors.ts';
import { fileService } from '../files/attach.ts';
import type { Files } from '../files/index.ts';
import type { Call, Route } from './call.ts';

const readingMethods = ['GET', 'HEAD', 'PROPFIND'];
const davMethods = [
  ...readingMethods,
  'OPTIONS',
  'PUT',
  'DELETE',
  'MKCOL',
  'COPY',
  'MOVE',
  'PROPPATCH',
  'LOCK',
  'UNLOCK',
];

export const isDavPath = (path: string): boolean => path === '/dav' || path.startsWith('/dav/');

export function davRoute(method: string): Route {
  return {
    name: `${davMethods.includes(method) ? method : 'other'} /dav/{path}`,
    method,
    path: '/dav/{path}',
    access: method === 'OPTIONS' ? 'none' : readingMethods.includes(method) ? 'read' : 'write',
    parameters: [],
    handle: async (call) => (await import('./dav/dav.ts')).serveDav(call),
  };
}

async function filesOf({ db }: Call): Promise<Files> {
  return (await import('../files/index.ts')).openFiles(db);
}

function pathOf({ argument }: Call): string {
  try {
    return decodeURIComponent(argument);
  } catch {
    throw new InvalidInputError('The path must be UTF-8 with % escapes.');
  }
}

/** A look at a space that has no files does not start their machinery. */
export async function listFiles(call: Call): Promise<void> {
  const path = pathOf(call);
  const isEmpty = path === '' && (await fileService(call.db).startIfUsed()) === undefined;
  call.exchange.sendJson(200, {
    files: isEmpty ? [] : await (await filesOf(call)).status(path, { shallow: true }),
  });
}

export async function listVersions(call: Call): Promise<void> {
  call.exchange.sendJson(200, { versions: await (await filesOf(call)).log(pathOf(call)) });
}
