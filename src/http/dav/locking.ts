// LOCK and UNLOCK.
import { InvalidInputError } from '../../base/errors.ts';
import { FileError } from '../../files/index.ts';
import { isWithin } from '../../files/paths.ts';
import { HttpError } from '../errors.ts';
import { requireParent } from './changing.ts';
import type { DavLock } from './locks.ts';
import { type DavRequest, depthOf, hrefOf } from './request.ts';
import { childOf, readXml, sendXml, textOf } from './xml.ts';

const maxLockSeconds = 3_600;
const maxOwnerLength = 4_096;

export function describeLocks(locks: readonly DavLock[]): string {
  const described = locks.map(
    ({ isShared, isDeep, owner, untilMs, token, path }) =>
      `<D:activelock><D:locktype><D:write/></D:locktype><D:lockscope><D:${isShared ? 'shared' : 'exclusive'}/></D:lockscope>` +
      `<D:depth>${isDeep ? 'infinity' : 0}</D:depth>${owner}<D:timeout>Second-${Math.ceil((untilMs - performance.now()) / 1_000)}</D:timeout>` +
      `<D:locktoken><D:href>${token}</D:href></D:locktoken><D:lockroot><D:href>${hrefOf(path)}</D:href></D:lockroot></D:activelock>`,
  );
  return `<D:lockdiscovery>${described.join('')}</D:lockdiscovery>`;
}

export async function lock(dav: DavRequest): Promise<void> {
  const { files, locks, exchange, path, stat, tokens } = dav;
  const [, seconds] = /Second-([1-9]\d*)/i.exec(exchange.header('timeout') ?? '') ?? [];
  const untilMs =
    performance.now() + 1_000 * Math.min(maxLockSeconds, Number(seconds ?? maxLockSeconds));
  const asked = await readXml(exchange, 'lockinfo');
  if (asked === undefined) {
    const held = locks.over(path).find(({ token }) => tokens.includes(token));
    if (held === undefined)
      throw new HttpError('PRECONDITION_FAILED', 'To renew a lock, name its token in If.');
    held.untilMs = untilMs;
    return sendXml(exchange, 200, 'prop', describeLocks([held]));
  }
  const foreign = (await files.locks()).find((one) => !one.own && isWithin(path, one.path));
  if (foreign) throw new FileError('locked', path, ` by ${foreign.by}`);
  const ownerElement = childOf(asked, 'owner');
  const owner = ownerElement ? textOf(ownerElement) : '';
  if (owner.length > maxOwnerLength)
    throw new InvalidInputError(`A lock's owner is at most ${maxOwnerLength} characters.`);
  const isDeep = depthOf(dav, ['0', 'infinity']) === 'infinity';
  const isShared = childOf(childOf(asked, 'lockscope'), 'shared') !== undefined;
  if (stat === undefined)
    await requireParent(dav, path).then(() => locks.check(path, tokens, true));
  const made = locks.add({ path, isDeep, isShared, owner, untilMs });
  try {
    if (stat === undefined) await files.write(path, '', { ifVersion: null });
  } catch (error) {
    locks.remove(made);
    throw error;
  }
  exchange.headers.push('lock-token', `<${made.token}>`);
  sendXml(exchange, stat ? 200 : 201, 'prop', describeLocks([made]));
}

export async function unlock({ locks, exchange, path }: DavRequest): Promise<void> {
  const shown = exchange.header('lock-token')?.trim();
  if (shown === undefined) throw new InvalidInputError('UNLOCK needs a Lock-Token.');
  const held = locks.over(path).find(({ token }) => shown === `<${token}>`);
  if (held === undefined)
    throw new HttpError('NO_SUCH_LOCK', 'No lock with that token is on this path.');
  locks.remove(held);
  exchange.sendEmpty(204);
}
