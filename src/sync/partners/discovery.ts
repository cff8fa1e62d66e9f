// Finds other processes on the local network, by DNS-SD over multicast DNS. An announcement has a random
// name and a port, and says nothing of any space: whoever hears it must still probe.
import { once } from 'node:events';
import { networkInterfaces } from 'node:os';
import makeResponder from 'multicast-dns';
import { toHex } from '../../base/bytes.ts';
import { randomBytes } from '../../base/crypto.ts';
import { ListenError, messageOf } from '../../base/errors.ts';
import { limits } from '../../base/limits.ts';
import { formatAddress } from '../address.ts';

const service = '_quorate._tcp.local';
const announceEveryMs = 30_000;
/** However many ask. */
const minGapMs = 1_000;
const lifeSeconds = 100;

/** `onFound` is given a signal that fires when that process has not been heard for a while. Returns the way to stop. */
export async function discover(
  { port, isTls }: { port: number; isTls: boolean },
  onFound: (address: string, isCallersTurn: boolean, lost: AbortSignal) => void,
): Promise<() => void> {
  const id = toHex(randomBytes(8));
  const instance = `${id}.${service}`;
  const found = new Map<string, { lost: AbortController; timer: NodeJS.Timeout }>();
  const responder = makeResponder();
  let pending: NodeJS.Timeout | undefined;

  const announce = (): void => {
    const [name, ttl, target] = [instance, lifeSeconds, `${id}.local`];
    const hosts = Object.values(networkInterfaces()).flatMap((list) =>
      (list ?? []).filter(({ family, internal }) => family === 'IPv4' && !internal),
    );
    responder.respond({
      answers: [{ type: 'PTR', name: service, ttl, data: instance }],
      additionals: [
        { type: 'SRV', name, ttl, data: { port, target } },
        { type: 'TXT', name, ttl, data: [`tls=${Number(isTls)}`] },
        ...hosts.map(({ address }) => ({ type: 'A' as const, name: target, ttl, data: address })),
      ],
    });
  };
  responder.on('query', ({ questions }) => {
    if (!questions?.some(({ name }) => name === service)) return;
    pending ??= setTimeout(() => {
      pending = undefined;
      announce();
    }, minGapMs / 2);
  });
  responder.on('response', ({ answers = [], additionals = [] }, from) => {
    const records = [...answers, ...additionals];
    const srv = records.find(({ type, name }) => type === 'SRV' && name.endsWith(`.${service}`));
    if (srv?.type !== 'SRV' || srv.name === instance) return;
    const hasTls = records.some(
      (record) => record.type === 'TXT' && String(record.data) === 'tls=1',
    );
    // The sender's own address, so that nobody can have a third machine dialled by naming it.
    const address = formatAddress(from.address, srv.data.port).replace(
      /^ws/,
      hasTls ? 'wss' : 'ws',
    );
    const key = `${srv.name} ${address}`;
    const known = found.get(key);
    if (known) return void known.timer.refresh();
    if (found.size >= limits.maxDiscovered) return;
    const lost = new AbortController();
    const timer = setTimeout(() => found.delete(key) && lost.abort(), lifeSeconds * 1_000);
    found.set(key, { lost, timer });
    onFound(address, instance < srv.name, lost.signal);
  });

  await once(responder, 'ready').catch((cause: unknown) => {
    responder.destroy();
    throw new ListenError(`Cannot use multicast DNS: ${messageOf(cause)}. Leave discovery off.`, {
      cause,
    });
  });
  // A network that comes and goes is no reason to stop.
  responder.on('error', () => {});
  responder.query([{ type: 'PTR', name: service }]);
  announce();
  const beat = setInterval(announce, announceEveryMs);
  return () => {
    clearInterval(beat);
    clearTimeout(pending);
    responder.destroy();
    for (const { lost, timer } of found.values()) {
      clearTimeout(timer);
      lost.abort();
    }
  };
}
