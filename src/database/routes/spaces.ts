import { InvalidInputError, LimitError } from '../../base/errors.ts';
import { limits } from '../../base/limits.ts';
import { onAbort } from '../../base/waiting.ts';
import { parseAddress } from '../../sync/address.ts';
import { keepRunning } from '../connection.ts';
import { Database } from '../database.ts';
import { Network } from '../network.ts';
import { parseOptions } from '../options.ts';
import type {
  Abortable,
  Connection,
  ConnectOptions,
  ListenOptions,
  Server,
  SyncResult,
} from '../types.ts';
import { type Host, listenFor } from './host.ts';
import { connectShared, noneShared, sharedWith } from './shared.ts';

/**
 * Replicas of several spaces in one process. A peer learns only of those that it is in itself.
 *
 * @example
 * const spaces = new Spaces([work, home]);
 * await spaces.listen({ port: 7447 });
 * await spaces.sync('ws://laptop.local:7447');   // whichever of the two the laptop has
 */
export class Spaces {
  readonly #networks = new Map<Database, Network>();
  readonly #hosts = new Set<Host>();

  constructor(databases: readonly Database[] = []) {
    if (!Array.isArray(databases))
      throw new InvalidInputError('Spaces takes an array of databases.');
    for (const database of databases) this.add(database);
  }

  /** It is served, and connected, like the others, until it is closed. */
  add(database: Database): void {
    if (!(database instanceof Database))
      throw new InvalidInputError('Spaces takes what create, join and open give.');
    const network = database.networkFrom(Network);
    const twin = this.#all().find(({ space }) => space === network.space);
    if (twin === network) return;
    if (twin)
      throw new InvalidInputError(
        `${database.name} is in the same space as another of these replicas. Give each a port of its own.`,
      );
    if (this.#networks.size >= limits.maxSpaces)
      throw new LimitError(`One port serves at most ${limits.maxSpaces} spaces.`);
    this.#networks.set(database, network);
    onAbort(network.closed, () => this.#networks.delete(database));
    for (const host of this.#hosts) host.add(network);
  }

  async listen(options?: ListenOptions): Promise<Server> {
    const host = await listenFor(this.#all(), options);
    this.#hosts.add(host);
    for (const network of this.#all()) host.add(network);
    return {
      address: host.address,
      close: () => host.close().finally(() => this.#hosts.delete(host)),
    };
  }

  /** The replicas whose spaces the process at `address` has too. */
  async sharedWith(address: string, options?: Abortable): Promise<Database[]> {
    const { signal = new AbortController().signal } = parseOptions(options, 'sharedWith', [
      'signal',
    ]);
    const shared = await sharedWith(this.#all(), parseAddress(address), signal);
    return [...this.#networks].flatMap(([database, network]) =>
      shared.includes(network) ? database : [],
    );
  }

  /** One exchange for each of them. If one fails, the others still have theirs. */
  async sync(address: string, options?: Abortable): Promise<Map<Database, SyncResult>> {
    const shared = await this.sharedWith(address, options);
    if (shared.length === 0) throw noneShared(address);
    const syncs = shared.map(
      async (database) => [database, await database.sync(address, options)] as const,
    );
    await Promise.allSettled(syncs);
    return new Map(await Promise.all(syncs));
  }

  connect(address: string, options?: Pick<ConnectOptions, 'onEvent' | 'signal'>): Connection {
    const target = parseAddress(address);
    return keepRunning(
      target,
      parseOptions(options, 'connect', ['onEvent', 'signal']),
      (report, signal) =>
        connectShared(() => this.#all(), target, { isWanted: true }, report, signal),
    );
  }

  #all(): Network[] {
    return [...this.#networks.values()];
  }
}
