// PROPFIND and PROPPATCH. A client's own properties are a part of the file's version, and so reach every member.
import { STATUS_CODES } from 'node:http';
import { InvalidInputError } from '../../base/errors.ts';
import type { FileStat } from '../../files/index.ts';
import { guardOf } from './conditions.ts';
import { dateOf, typeOf } from './getting.ts';
import { describeLocks } from './locking.ts';
import { type DavRequest, depthOf, etagOf, existing, hrefOf } from './request.ts';
import {
  childOf,
  childrenOf,
  emptyElement,
  escaped,
  isElement,
  nameOf,
  readXml,
  sendXml,
  textOf,
} from './xml.ts';

const lockEntry = (scope: string): string =>
  `<D:lockentry><D:lockscope><D:${scope}/></D:lockscope><D:locktype><D:write/></D:locktype></D:lockentry>`;
const computed = [
  'resourcetype',
  'getcontentlength',
  'getcontenttype',
  'getetag',
  'getlastmodified',
  'supportedlock',
  'lockdiscovery',
];

function propertiesOf(stat: FileStat, { locks }: DavRequest): Map<string, string> {
  const isFile = stat.kind === 'file';
  const inside = {
    resourcetype: isFile ? '' : '<D:collection/>',
    getlastmodified: dateOf(stat),
    supportedlock: lockEntry('exclusive') + lockEntry('shared'),
    ...(isFile && {
      getcontentlength: stat.size,
      getcontenttype: escaped(typeOf(stat.path)),
      getetag: etagOf(stat),
    }),
  };
  return new Map([
    // Any member may have written these, and one that is malformed would spoil the whole answer.
    ...Object.entries(stat.properties ?? {}).filter(([name, xml]) => isElement(xml, name)),
    ...Object.entries(inside).map(
      ([name, value]) => [`{DAV:}${name}`, `<D:${name}>${value}</D:${name}>`] as const,
    ),
    ['{DAV:}lockdiscovery', describeLocks(locks.over(stat.path))],
  ]);
}

function responseOf(stat: FileStat, byStatus: Record<number, readonly string[]>): string {
  const groups = Object.entries(byStatus).filter(([, elements]) => elements.length > 0);
  const stats = (groups.length > 0 ? groups : [['200', []] as const]).map(
    ([status, elements]) =>
      `<D:propstat><D:prop>${elements.join('')}</D:prop><D:status>HTTP/1.1 ${status} ${STATUS_CODES[status]}</D:status></D:propstat>`,
  );
  return `<D:response><D:href>${hrefOf(stat.path, stat.kind === 'directory')}</D:href>${stats.join('')}</D:response>`;
}

export async function findProperties(dav: DavRequest): Promise<void> {
  const { files, exchange, path } = dav;
  const asked = await readXml(exchange, 'propfind');
  const own = existing(dav);
  const depth = own.kind === 'directory' ? depthOf(dav, ['0', '1', 'infinity']) : '0';
  if (depth === 'infinity') return sendXml(exchange, 403, 'error', '<D:propfind-finite-depth/>');
  const named = childOf(asked, 'prop') && [
    ...new Set(childrenOf(childOf(asked, 'prop')).map(nameOf)),
  ];
  const stats = [own, ...(depth === '1' ? await files.list(path) : [])].filter(
    ({ kind }) => kind !== 'link',
  );
  if ((named?.length ?? 0) * stats.length > maxAnswers)
    throw new InvalidInputError('That is too many properties of too many files. Ask for fewer.');
  const responses = stats.map((stat) => {
    const all = propertiesOf(stat, dav);
    if (named === undefined)
      return responseOf(stat, {
        200: childOf(asked, 'propname') ? [...all.keys()].map(emptyElement) : [...all.values()],
      });
    const missing = named.filter((name) => !all.has(name));
    return responseOf(stat, {
      200: named.flatMap((name) => all.get(name) ?? []),
      404: missing.map(emptyElement),
    });
  });
  sendXml(exchange, 207, 'multistatus', responses.join(''));
}

const maxAnswers = 2_000_000;

export async function patchProperties(dav: DavRequest): Promise<void> {
  const { files, locks, exchange, path, tokens } = dav;
  const asked = await readXml(exchange, 'propertyupdate');
  if (asked === undefined) throw new InvalidInputError('PROPPATCH needs a body.');
  const stat = existing({ stat: await files.stat(path) });
  locks.check(path, tokens, false);
  const properties = new Map(Object.entries(stat.properties ?? {}));
  const names = new Set<string>();
  for (const step of childrenOf(asked)) {
    for (const property of childrenOf(childOf(step, 'prop'))) {
      names.add(nameOf(property));
      if (nameOf(step) === '{DAV:}set') properties.set(nameOf(property), textOf(property));
      else properties.delete(nameOf(property));
    }
  }
  const refused = [...names].filter(
    (name) => path === '' || computed.some((one) => name === `{DAV:}${one}`),
  );
  const others = [...names].filter((name) => !refused.includes(name)).map(emptyElement);
  if (refused.length === 0)
    await files.update(path, { ...guardOf(dav), properties: Object.fromEntries(properties) });
  const byStatus: Record<number, string[]> =
    refused.length === 0 ? { 200: others } : { 403: refused.map(emptyElement), 424: others };
  sendXml(exchange, 207, 'multistatus', responseOf(stat, byStatus));
}
