import { ForkError, InvalidInputError, messageOf } from '../../base/errors.ts';
import { abortable, onAbort } from '../../base/waiting.ts';
import { quoted } from '../../base/words.ts';
import type { Database, ListenOptions, PeerEvent } from '../../index.ts';
import type { Context } from '../command.ts';
import { HealthLog } from '../health-log.ts';
import { PeerLog } from '../peer-log.ts';

interface Input {
  listen?: string;
  peer?: string[];
  mesh?: boolean;
  advertise?: string;
}

type Endpoint = Pick<ListenOptions, 'host' | 'port'>;

export async function run({ access, output, signal }: Context, input: Input): Promise<void> {
  const endpoint = input.listen === undefined ? {} : parseEndpoint(input.listen);
  const print = (line: string): void => output.note(`${new Date().toISOString()} ${line}`);
  const peerLog = new PeerLog(print);
  let holder = await access.holdToServe();
  if (holder.socketError !== undefined) {
    output.note(
      `Other commands will not work on this directory until serve stops, because it cannot hold a socket: ${messageOf(holder.socketError)}.`,
    );
  }
  const health = new HealthLog(() => holder.database.status(), print);
  // A replica that has stopped fails every session, for the one reason that has been given.
  const onEvent = (event: PeerEvent): void =>
    void health.check().then((isWell) => isWell && peerLog.record(event));
  const address = await goOnline(holder.database, { ...input, ...endpoint }, onEvent);
  await output.record({ address });
  const port = Number(new URL(address).port || 80);

  const stopChecking = health.keepChecking();
  try {
    for (;;) {
      const done = await abortable(holder.displaced, signal, 'serving');
      print('Paused, while another command has the directory to itself.');
      await abortable(new Promise((resume) => onAbort(done, resume)), signal, 'serving');
      holder = await access.holdToServe();
      try {
        await goOnline(holder.database, { ...input, ...endpoint, port }, onEvent);
        print(`Serving again at ${address}.`);
      } catch (error) {
        // Displaced again already, or still forked: then it stays, for the next repair.
        if (!holder.closing && !(error instanceof ForkError)) throw error;
      }
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    stopChecking();
  }
}

async function goOnline(
  database: Database,
  { host, port, mesh, advertise, peer }: Input & Endpoint,
  onEvent: (event: PeerEvent) => void,
): Promise<string> {
  const { address } = await database.listen({ host, port, mesh, advertise, onEvent });
  for (const target of new Set(peer)) database.connect(target, { onEvent });
  return address;
}

/** HOST:PORT, [IPv6]:PORT, or a port alone. */
function parseEndpoint(text: string): Endpoint {
  const [, bracketed, named, port] = /^(?:(?:\[(.+)\]|([^\s:/]*)):)?(\d+)$/.exec(text) ?? [];
  if (Number(port) <= 65_535)
    return { host: bracketed ?? (named || undefined), port: Number(port) };
  throw new InvalidInputError(
    `--listen must be HOST:PORT, such as 127.0.0.1:7447, with a port up to 65535, not ${quoted(text)}.`,
  );
}
