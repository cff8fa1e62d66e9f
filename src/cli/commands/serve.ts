import type { IncomingMessage, ServerResponse } from 'node:http';
import { parseOrigin } from '../../http/origins.ts';
import type { Database, PeerEvent } from '../../index.ts';
import { type Relay, Spaces } from '../../network.ts';
import { isMailboxAddress } from '../../sync/address.ts';
import { isOfAnotherSpace } from '../arrivals.ts';
import type { Context } from '../command.ts';
import { CommandError } from '../failure.ts';
import { targetOf } from '../input/addresses.ts';
import { parseEndpoint } from '../input/endpoint.ts';
import { parseDuration } from '../input/numbers.ts';
import { readTls } from '../input/tls.ts';
import { PeerLog } from '../peer-log.ts';
import { ServeLog } from '../serve-log.ts';
import { type Carrying, startCarrying } from '../serving/carrying.ts';
import { keepFolder } from '../serving/folder.ts';
import { ServedSpace } from '../serving/served-space.ts';

interface Input extends Carrying {
  listen?: string;
  peer?: string[];
  onDemand?: string[];
  also?: string[];
  folder?: string[];
  mesh?: boolean;
  ward?: string;
  gossip?: string | true;
  discover?: boolean;
  carry?: boolean;
  advertise?: string;
  allowOrigin?: string[];
  tlsCert?: string;
  tlsKey?: string;
  logFormat?: 'text' | 'json';
  logRequests?: boolean;
  /** For a command that serves beside its own work. */
  onServing?: () => void;
}

export async function run(context: Context, input: Input): Promise<void> {
  const { output, signal } = context;
  const { mesh, ward, discover, advertise } = input;
  const endpoint = parseEndpoint(input.listen);
  const gossip = input.gossip === true || parseDuration(input.gossip, '--gossip');
  if (typeof gossip === 'number' && (gossip < 10 || gossip > 86_400_000))
    throw new CommandError('USAGE', '--gossip must be from 10ms to 1d.');
  if (input.folder?.includes('')) throw new CommandError('USAGE', '--folder needs a path.');
  const allowOrigins = input.allowOrigin?.map(parseOrigin);
  const tls = await readTls(input, signal);
  const log = new ServeLog(output, input.logFormat === 'json', input.logRequests === true);
  const peerLog = new PeerLog((line) => log.write('info', 'peer', line));
  const replicas = context.withOthers(input.also);
  const served: ServedSpace[] = [];
  // A replica that has stopped fails every session, for the one reason that has been given.
  const onEvent = (event: PeerEvent): void => {
    if (event.type === 'skipped' && replicas.length > 1 && isOfAnotherSpace(event)) return;
    void Promise.all(served.map(({ health }) => health.check())).then(
      (areWell) => (areWell.length === 0 || areWell.includes(true)) && peerLog.record(event),
    );
  };
  // With several spaces, a member is first asked which of them it has.
  const isProbed = (address: string): boolean => replicas.length > 1 && !isMailboxAddress(address);
  const peers = [...new Set(input.peer)];
  const spaces = new Spaces();
  const goOnline = (database: Database): void => {
    spaces.add(database);
    for (const { address, s3 } of peers.filter((peer) => !isProbed(peer)).map(targetOf))
      database.connect(address, { onEvent, s3 });
    for (const address of new Set(input.onDemand))
      database.connect(address, { onEvent, onDemand: true });
  };
  const onRequest = (request: IncomingMessage, response: ServerResponse): void => {
    const space = served.findLast(({ api }, index) => index === 0 || api.recognises(request));
    space?.api.handle(request, response);
  };

  const ending = new AbortController();
  let carry: Relay | undefined;
  try {
    for (const { directory, access } of replicas) {
      const label = replicas.length > 1 ? `${directory}: ` : '';
      served.push(
        await ServedSpace.hold(directory, access, { log, allowOrigins, label, goOnline }),
      );
    }
    for (const { database } of served) goOnline(database);
    if (input.carry || input.forward || input.forwardQuota)
      carry = await startCarrying(context.directory, input, log, onEvent);
    const settings = {
      ...endpoint,
      mesh,
      ward,
      gossip,
      discover,
      carry,
      advertise,
      tls,
      onEvent,
      onRequest,
    };
    const { address } = await spaces.listen({ ...settings, signal: ending.signal });
    for (const peer of peers.filter(isProbed))
      spaces.connect(peer, { onEvent, signal: ending.signal });
    await output.record({ address });
    await output.flush();
    announce(log, address);
    input.onServing?.();
    for (const folder of new Set(input.folder))
      void keepFolder(
        { ...context, signal: AbortSignal.any([signal, ending.signal]) },
        folder,
        log,
      );
    await Promise.all(served.map((space) => space.keepServing(address, signal)));
  } catch (error) {
    if (!signal.aborted) throw error;
    log.write('info', 'stopping', 'Stopping, once the requests under way are answered.');
  } finally {
    // Peers stay connected meanwhile, so that the writes being waited for can still commit.
    await Promise.all(served.map(({ api }) => api.close()));
    ending.abort();
    await carry?.close();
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
