import { setMaxListeners } from 'node:events';
import type { Hash } from '../../base/crypto.ts';
import { systemEnvironment as environment } from '../../base/environment.ts';
import { ClosedError, LockedError } from '../../base/errors.ts';
import { onAbort } from '../../base/waiting.ts';
import { parseInteger } from '../../machine/fields.ts';
import type { Link } from '../../sync/link.ts';
import { keepInStep } from '../../sync/mailbox/standing.ts';
import { parseRelay } from '../../sync/mailbox-address.ts';
import type { RelayClient } from '../../sync/relay/client.ts';
import { Depot } from '../../sync/relay/depot.ts';
import { Forwarding } from '../../sync/relay/forwarding.ts';
import { type RelayUser, serveClient } from '../../sync/relay/service.ts';
import type { Line } from '../../sync/switchboard.ts';
import { keepRunning } from '../connection.ts';
import { tryLock, type Unlock } from '../lock.ts';
import { parseOptions } from '../options.ts';
import type { Connection, ConnectOptions, ListenOptions, Server } from '../types.ts';
import { relayRoute } from './carriers.ts';
import { listenFor } from './host.ts';
import { defaultQuotaBytes, RelayUsers } from './relay-users.ts';

const forwarded = 'forwarded';
const sweepEveryMs = 1_000;

export interface ForwardOptions extends Pick<ConnectOptions, 'onEvent' | 'signal'> {
  /** For all that is brought from other relays. 1 GiB unless given. */
  quotaBytes?: number;
}

/**
 * Stores and forwards sealed parcels for any number of spaces, and holds the key of none.
 *
 * @example
 * const relay = await Relay.open('./relay');
 * const { token } = await relay.users.admit('shop');
 * await relay.listen({ port: 7448 });
 * await db.sync(`relay://${token}@127.0.0.1:7448`);
 */
export class Relay {
  readonly users: RelayUsers;
  readonly #depot: Depot;
  readonly #unlock: Unlock;
  readonly #open = new AbortController();
  readonly #work = new Set<Promise<unknown>>();
  readonly #links = new Map<Link, Hash>();
  #known: { version: string; users: RelayUser[] } = { version: '', users: [] };
  #closing: Promise<void> | undefined;

  private constructor(users: RelayUsers, depot: Depot, unlock: Unlock) {
    this.users = users;
    this.#depot = depot;
    this.#unlock = unlock;
    setMaxListeners(0, this.#open.signal);
    this.#sweep();
    const timer = setInterval(() => this.#sweep(), sweepEveryMs).unref();
    onAbort(this.#open.signal, () => clearInterval(timer));
  }

  /** It keeps its files in `relay/` under the directory, which may also be a replica's. */
  static async open(directory: string): Promise<Relay> {
    const users = new RelayUsers(directory);
    await users.makeHome();
    users.file.read();
    const unlock = await tryLock(users.parcelsPath);
    if (unlock === undefined)
      throw new LockedError(`A relay is already running in ${directory}. Stop it first.`);
    try {
      return new Relay(users, await Depot.open(await users.openParcels()), unlock);
    } catch (error) {
      await unlock();
      throw error;
    }
  }

  /** On a port of its own; the address lacks only a token. To share one with replicas, pass it to their `listen` as `carry`. */
  async listen(options?: Pick<ListenOptions, 'host' | 'port' | 'tls' | 'signal'>): Promise<Server> {
    const given = parseOptions(options, 'listen', ['host', 'port', 'tls', 'signal']);
    this.#throwIfClosed();
    const server = await listenFor([], { port: 7448, ...given, carry: this });
    onAbort(this.#open.signal, () => this.#track(server.close()));
    return { address: server.address.replace(/^ws/, 'relay'), close: server.close };
  }

  /** Exchanges all parcels with another relay, in both directions, until closed. */
  forward(address: string, options?: ForwardOptions): Connection {
    const given = parseOptions(options, 'forward', ['quotaBytes', 'onEvent', 'signal']);
    const route = relayRoute(parseRelay(address), undefined);
    const quotaBytes = parseInteger(given.quotaBytes ?? defaultQuotaBytes, 'quotaBytes', 0);
    this.#throwIfClosed();
    const depot = this.#depot;
    const watch = (wake: () => void): (() => void) => {
      depot.listeners.add(wake);
      return () => depot.listeners.delete(wake);
    };
    const begin = (client: RelayClient): (() => Promise<void>) => {
      const forwarding = new Forwarding(depot, client, {
        id: forwarded,
        name: forwarded,
        quotaBytes,
      });
      return () => forwarding.round();
    };
    const connection = keepRunning(route.address, given, (report, signal) =>
      keepInStep(route, { watch, begin }, { environment, report, signal }),
    );
    onAbort(this.#open.signal, () => this.#track(connection.close()));
    return connection;
  }

  close(): Promise<void> {
    this.#open.abort();
    this.#closing ??= Promise.all(this.#work).then(this.#unlock);
    return this.#closing;
  }

  /** @internal Each connection lasts until the signal fires. */
  lines(signal: AbortSignal): Line[] {
    const findUser = (wanted: Hash): RelayUser | undefined =>
      this.#readUsers().find(({ secret }) => secret === wanted);
    return this.#readUsers().map(({ secret }) => ({
      secret,
      answer: (link: Link) => {
        const stops = [signal, this.#open.signal].map((one) => onAbort(one, () => link.close()));
        const serving = serveClient(link, secret, { depot: this.#depot, findUser, environment });
        this.#links.set(link, secret);
        const end = (): void => {
          this.#links.delete(link);
          for (const stop of stops) stop();
        };
        this.#track(serving.finally(end));
      },
    }));
  }

  /** Hangs up on those who have been revoked, even if they ask nothing. */
  #sweep(): void {
    const secrets = new Set(this.#readUsers().map(({ secret }) => secret));
    for (const [link, secret] of this.#links) if (!secrets.has(secret)) link.close();
  }

  /** While the file cannot be read nobody is let in, and nothing is deleted. */
  #readUsers(): RelayUser[] {
    try {
      const version = this.users.file.version();
      if (version === this.#known.version) return this.#known.users;
      this.#known = { version, users: this.users.file.read() };
      if (version !== '')
        this.#track(this.#depot.keepOnly([forwarded, ...this.#known.users.map(({ id }) => id)]));
      return this.#known.users;
    } catch {
      return [];
    }
  }

  #track(work: Promise<unknown>): void {
    const ended: Promise<unknown> = work.catch(() => {}).then(() => this.#work.delete(ended));
    this.#work.add(ended);
  }

  #throwIfClosed(): void {
    if (this.#open.signal.aborted) throw new ClosedError('The relay is closed.');
  }
}
