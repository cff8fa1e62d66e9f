// The one place that wires a replica to what runs beside it, and that closes it all. Node, the browser
// and the simulator all use it.
import { deferred } from '../base/waiting.ts';
import type { Replica } from '../replica/replica.ts';
import { BoundsService } from '../services/bounds/bounds-service.ts';
import type { Caller } from '../services/calls.ts';
import { FreshReads } from '../services/fresh-reads/fresh-reads.ts';
import { LeaseExpiry } from '../services/lease-expiry/lease-expiry.ts';
import type { Service } from '../services/service.ts';
import { Services } from '../services/services.ts';
import type { Party } from '../sync/greeting.ts';
import type { Backend } from './backend.ts';
import type { Directory } from './directory.ts';
import { LocalBackend } from './local-backend.ts';
import type { Network } from './network.ts';

type OpenDirectory = Pick<Directory, 'release' | 'findFlaws' | 'vault' | 'workspace'>;

/** It returns undefined if it is done at once, so that an idle database is closed within the call. */
type Closer = () => Promise<unknown> | undefined;

export class Runtime implements Party {
  readonly replica: Replica;
  readonly seed: Uint8Array;
  /** A browser and the simulator have none. */
  readonly directory: OpenDirectory | undefined;
  readonly services: Services = new Services();
  readonly bounds: BoundsService;
  /** In the order of opening. */
  readonly #closers: Closer[] = [];
  #network: Network | undefined;
  #closing: Promise<void> | undefined;

  constructor(replica: Replica, seed: Uint8Array, directory?: OpenDirectory) {
    this.replica = replica;
    this.seed = seed;
    this.directory = directory;
    this.onClose(() => directory?.release());
    // The network is loaded on first use, but belongs here: services may need peers as they close.
    this.onClose(() => Promise.all([replica.close(), this.#network?.close()]));
    this.add(new LeaseExpiry(replica));
    this.add(new FreshReads(replica));
    this.bounds = this.add(new BoundsService(replica));
  }

  /** The service joins the sessions under way, and is closed before all that was opened earlier. */
  add<S extends Service>(service: S): S {
    this.replica.throwIfClosed();
    this.services.add(service);
    // A service that fails to close loses no acknowledged write, so `close` does not report it.
    this.onClose(() => this.services.close(service)?.catch(() => {}));
    return service;
  }

  /** The service of that class, if one has been added. */
  find<S extends Service>(Class: abstract new (...parts: never) => S): S | undefined {
    return this.services.all.find((service) => service instanceof Class) as S | undefined;
  }

  /** With `below`, calls skip the service of that name and those opened after it. */
  backend(caller: Caller = {}, below?: string): Backend {
    return new LocalBackend(this.replica, this.services, caller, below);
  }

  async loadNetwork(): Promise<Network> {
    this.replica.throwIfClosed();
    const { Network } = await import('./network.ts');
    const network = this.networkFrom(Network);
    if (this.#closing) await network.close();
    return network;
  }

  /** For a caller that has loaded the class itself. */
  networkFrom(Class: typeof Network): Network {
    this.#network ??= new Class(this);
    return this.#network;
  }

  onClose(close: Closer): void {
    this.#closers.push(close);
  }

  /** Closes everything, in the reverse order of opening. A failure does not keep the rest open. */
  close(): Promise<void> {
    if (this.#closing) return this.#closing;
    // It is set before any closer runs, as one of those may call `close` again.
    const { promise, resolve, reject } = deferred();
    this.#closing = promise;
    this.#closeAll().then(resolve, reject);
    return promise;
  }

  async #closeAll(): Promise<void> {
    const errors: unknown[] = [];
    for (let close = this.#closers.pop(); close; close = this.#closers.pop()) {
      try {
        const closing = close();
        if (closing) await closing;
      } catch (error) {
        errors.push(error);
      }
    }
    if (errors.length > 0) throw errors[0];
  }
}
