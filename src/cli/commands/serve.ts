import { ForkError, InvalidInputError, messageOf } from '../../base/errors.ts';
import { abortable, onAbort } from '../../base/waiting.ts';
import { quoted } from '../../base/words.ts';
import { HttpApi, Tokens } from '../../http/index.ts';
import { parseOrigin } from '../../http/origins.ts';
import type { Database, ListenOptions, PeerEvent } from '../../index.ts';
import type { Context } from '../command.ts';
import { HealthLog } from '../health-log.ts';
import { readTls } from '../input/tls.ts';
import { PeerLog } from '../peer-log.ts';
import { ServeLog } from '../serve-log.ts';

interface Input {
  listen?: string;
  peer?: string[];
  onDemand?: string[];
  mesh?: boolean;
  advertise?: string;
  allowOrigin?: string[];
  tlsCert?: string;
  tlsKey?: string;
  logFormat?: 'text' | 'json';
  logRequests?: boolean;
}

type Endpoint = Pick<ListenOptions, 'host' | 'port'>;

export async function run(context: Context, input: Input): Promise<void> {
  const { directory, access, output, signal } = context;
  const { mesh, advertise } = input;
  const endpoint = input.listen === undefined ? {} : parseEndpoint(input.listen);
  const allowOrigins = input.allowOrigin?.map(parseOrigin);
  const tls = await readTls(input, signal);
  const log = new ServeLog(output, input.logFormat === 'json', input.logRequests === true);
  const peerLog = new PeerLog((line) => log.write('info', 'peer', line));
  let holder = await access.holdToServe();
  if (holder.socketError !== undefined) {
    log.write(
      'warn',
      'no-socket',
      `Other commands will not work on this directory until serve stops, because it cannot hold a socket: ${messageOf(holder.socketError)}.`,
    );
  }
  const health = new HealthLog(
    () => holder.database.status(),
    (line, isWell) => log.write(isWell ? 'info' : 'error', 'health', line),
  );
  // A replica that has stopped fails every session, for the one reason that has been given.
  const onEvent = (event: PeerEvent): void =>
    void health.check().then((isWell) => isWell && peerLog.record(event));

  let api: HttpApi | undefined;
  const goOnline = async (database: Database, at: Endpoint): Promise<string> => {
    api = new HttpApi(database, {
      tokens: new Tokens(directory),
      allowOrigins,
      onRequestEnd: (record) => log.request(record),
    });
    const { address } = await database.listen({
      ...at,
      mesh,
      advertise,
      tls,
      onEvent,
      onRequest: api.handle,
    });
    for (const target of new Set(input.peer)) database.connect(target, { onEvent });
    for (const target of new Set(input.onDemand))
      database.connect(target, { onEvent, onDemand: true });
    return address;
  };
  const address = await goOnline(holder.database, endpoint);
  await output.record({ address });
  await output.flush();
  announce(log, address);
  const port = Number(address.slice(address.lastIndexOf(':') + 1));

  const stopChecking = health.keepChecking();
  try {
    for (;;) {
      const done = await abortable(holder.displaced, signal, 'serving');
      log.write('info', 'paused', 'Paused, while another command has the directory to itself.');
      void api?.close();
      await abortable(new Promise((resume) => onAbort(done, resume)), signal, 'serving');
      holder = await access.holdToServe();
      try {
        await goOnline(holder.database, { ...endpoint, port });
        log.write('info', 'resumed', `Serving again at ${address}.`, { address });
      } catch (error) {
        // Displaced again already, or still forked: then it stays, for the next repair.
        if (!holder.closing && !(error instanceof ForkError)) throw error;
      }
    }
  } catch (error) {
    if (!signal.aborted) throw error;
    log.write('info', 'stopping', 'Stopping, once the requests under way are answered.');
  } finally {
    stopChecking();
    // Peers stay connected meanwhile, so that the writes being waited for can still commit.
    await api?.close();
  }
}

function announce(log: ServeLog, address: string): void {
  const url = `${address.replace(/^ws/, 'http').replace('//0.0.0.0:', '//127.0.0.1:').replace('//[::]:', '//[::1]:')}/`;
  const message = `The dashboard is at ${url} and the HTTP interface at ${url}v1/. \`quorate token\` makes a token for them.`;
  log.write('info', 'listening', message, { address, url });
  if (/^wss:|^ws:\/\/(127\.|\[::1\])/.test(address)) return;
  log.write(
    'warn',
    'no-tls',
    'Syncs are encrypted, but HTTP from other machines is not, nor are its tokens. For that, give --tls-cert and --tls-key.',
  );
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
