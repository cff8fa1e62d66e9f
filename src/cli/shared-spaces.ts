import { systemEnvironment } from '../base/environment.ts';
import { onAbort } from '../base/waiting.ts';
import { noneShared } from '../database/routes/shared.ts';
import { parseAddress } from '../sync/address.ts';
import { findShared } from '../sync/probe.ts';
import { dialSocket } from '../sync/socket.ts';
import type { Context } from './command.ts';

/** Those of the replicas whose spaces are served at the address. They may be open in different processes. */
export async function sharedAt<R extends Pick<Context, 'access'>>(
  address: string,
  replicas: readonly R[],
  signal: AbortSignal,
): Promise<R[]> {
  const target = parseAddress(address);
  const spaces: string[] = [];
  for (const { access } of replicas) spaces.push(await access.call('spaceId', undefined));
  const link = await dialSocket(target, signal);
  const shared = await findShared(link, spaces, systemEnvironment).finally(
    onAbort(signal, () => link.close()),
  );
  if (shared.length === 0) throw noneShared(target);
  return replicas.filter((_, index) => shared.includes(spaces[index] as string));
}
