// One port, for any number of spaces and a relay. Loaded on first use.
import { setMaxListeners } from 'node:events';
import { systemEnvironment } from '../../base/environment.ts';
import { InvalidInputError } from '../../base/errors.ts';
import { onAbort, throwIfAborted } from '../../base/waiting.ts';
import { parseName } from '../../consensus/names.ts';
import { parseFlag, parseInteger } from '../../machine/fields.ts';
import { defaultPort, parseAddress } from '../../sync/address.ts';
import { pause } from '../../sync/redial.ts';
import { listenOnSocket } from '../../sync/socket.ts';
import { type Line, Switchboard } from '../../sync/switchboard.ts';
import { reporter } from '../connection.ts';
import type { Network } from '../network.ts';
import { parseOptions, parseText } from '../options.ts';
import type { ListenOptions, Server } from '../types.ts';
import { connectShared } from './shared.ts';

export interface Host extends Server {
  /** Serves the space until its network or this host closes. */
  add(network: Network): void;
}

const defaultGossipMs = 1_000;
/** When two members discover each other, one of them lets the other dial first. */
const headStartMs = 3_000;

export async function listenFor(
  networks: readonly Network[],
  options: ListenOptions | undefined,
): Promise<Host> {
  const given = parseOptions(options, 'listen', [
    'host',
    'port',
    'advertise',
    'mesh',
    'ward',
    'gossip',
    'discover',
    'carry',
    'tls',
    'onRequest',
    'onEvent',
    'signal',
  ]);
  const carry = given.carry as { lines(signal: AbortSignal): Line[] } | undefined;
  const { tls, onRequest, gossip } = given;
  const host = parseText(given.host ?? '127.0.0.1', '"host"');
  const port = parseInteger(given.port ?? defaultPort, 'port', 0, 65_535);
  const advertise = given.advertise === undefined ? undefined : parseAddress(given.advertise);
  const habits = {
    mesh: parseFlag(given.mesh, 'mesh'),
    ward: given.ward === undefined ? undefined : parseName(given.ward, "A ward's name"),
    gossipMs:
      gossip === true
        ? defaultGossipMs
        : gossip === undefined || gossip === false
          ? undefined
          : parseInteger(gossip, 'gossip', 10, 86_400_000),
  };
  const discovers = parseFlag(given.discover, 'discover');
  if (habits.mesh && habits.ward !== undefined)
    throw new InvalidInputError('A mesh connects to every member, and a ward to few. Choose one.');
  if (discovers && /^(127\.|::1$|localhost$)/.test(host))
    throw new InvalidInputError(
      'Nobody on the network can reach a loopback address. For discovery, listen on 0.0.0.0.',
    );
  if (carry !== undefined && typeof carry?.lines !== 'function')
    throw new InvalidInputError('"carry" must be a Relay.');
  throwIfAborted(given.signal, 'starting to listen');

  const controller = new AbortController();
  const { signal } = controller;
  setMaxListeners(0, signal);
  const report = reporter(given.onEvent);
  const lines = new Map<Network, Line>();
  const switchboard = new Switchboard(
    () => ({ spaces: [...lines.values()], users: carry?.lines(signal) ?? [] }),
    systemEnvironment,
  );
  const server = await listenOnSocket(
    host,
    port,
    // With nothing here just now, a caller should try again, and not think itself refused.
    (link, from) => (lines.size > 0 || carry ? void switchboard.take(link, from) : link.close()),
    { tls, onRequest },
  );
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => {
    controller.abort();
    switchboard.close();
    closing ??= server.close();
    return closing;
  };
  const address = advertise ?? (server.isSpecific ? server.address : undefined);
  const add = (network: Network): void => {
    if (lines.has(network) || signal.aborted) return;
    const { line, ended } = network.attend({ ...habits, address }, report, signal);
    lines.set(network, line);
    onAbort(ended, () => lines.delete(network));
  };
  try {
    if (habits.ward !== undefined && address === undefined)
      throw new InvalidInputError(
        'The others in a ward must be told where to dial. Listen on one address, or advertise one.',
      );
    onAbort(
      signal,
      onAbort(given.signal, () => void close()),
    );
    for (const network of networks) add(network);
    if (discovers) {
      const { discover } = await import('../../sync/partners/discovery.ts');
      const own = { port: Number(server.address.split(':').at(-1)), isTls: tls !== undefined };
      const onFound = (found: string, isOurTurn: boolean, lost: AbortSignal): void =>
        void pause(isOurTurn ? 0 : headStartMs, systemEnvironment, lost).then(() =>
          connectShared(() => [...lines.keys()], found, { isWanted: false }, report, lost),
        );
      onAbort(signal, await discover(own, onFound));
    }
    throwIfAborted(signal, 'starting to listen');
    return { address: server.address, add, close };
  } catch (error) {
    await close();
    throw error;
  }
}
