// Syncs those of several spaces that another process has too.
import { systemEnvironment as environment } from '../../base/environment.ts';
import { RefusedError } from '../../base/errors.ts';
import { onAbort } from '../../base/waiting.ts';
import { asQuorateError } from '../../sync/peers.ts';
import { findShared } from '../../sync/probe.ts';
import { pause, retryDelayMs } from '../../sync/redial.ts';
import { dialSocket } from '../../sync/socket.ts';
import type { Report } from '../connection.ts';
import type { Network } from '../network.ts';

/** Either end may have been given another space since. */
const probeEveryMs = 30_000;
const lookEveryMs = 1_000;

export async function sharedWith(
  networks: readonly Network[],
  address: string,
  signal: AbortSignal,
): Promise<Network[]> {
  const link = await dialSocket(address, signal);
  const spaces = networks.map(({ space }) => space);
  const shared = await findShared(link, spaces, environment).finally(
    onAbort(signal, () => link.close()),
  );
  return networks.filter(({ space }) => shared.includes(space));
}

export const noneShared = (address: string): RefusedError =>
  new RefusedError(`${address} serves none of these spaces. Check the address.`);

/** Resolves when the signal fires. Unless the user has named the address, having nothing in common is no failure. */
export async function connectShared(
  networks: () => readonly Network[],
  address: string,
  { isWanted }: { isWanted: boolean },
  report: Report,
  signal: AbortSignal,
): Promise<void> {
  const running = new Map<Network, Promise<unknown>>();
  let probed = { networks: [] as readonly Network[], atMs: 0 };
  for (let failures = 0; !signal.aborted; ) {
    const idle = networks().filter((network) => !running.has(network));
    const isDue = environment.steadyMs() - probed.atMs > probeEveryMs;
    let waitMs = lookEveryMs;
    try {
      if (idle.some((network) => isDue || !probed.networks.includes(network))) {
        for (const network of await sharedWith(idle, address, signal)) {
          const connecting = network.connect(
            address,
            report,
            signal,
            isWanted ? 'standing' : 'unless connected',
          );
          running.set(
            network,
            connecting.finally(() => running.delete(network)),
          );
        }
        probed = { networks: idle, atMs: environment.steadyMs() };
        failures = 0;
        if (isWanted && running.size === 0)
          report({ type: 'failed', address, error: noneShared(address), retryInMs: probeEveryMs });
      }
    } catch (error) {
      waitMs = retryDelayMs(failures++, environment);
      if (!signal.aborted)
        report({ type: 'failed', address, error: asQuorateError(error), retryInMs: waitMs });
    }
    await pause(waitMs, environment, signal);
  }
  await Promise.all(running.values());
}
