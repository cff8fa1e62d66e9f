import { connectToMember } from '../../database/member-sync.ts';
import type { Runtime } from '../../database/runtime.ts';
import type { Connection, PeerEvent } from '../../database/types.ts';

type Listener = (event: PeerEvent) => void;

interface Shared {
  readonly listeners: Set<Listener>;
  readonly connection: Connection;
  lastEvent?: PeerEvent;
}

/** One connection to an address, however many tabs ask for it. */
export class SharedConnections {
  readonly #runtime: Runtime;
  readonly #byAddress = new Map<string, Shared>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** Returns a function that gives up the listener's share of the connection. */
  join(address: string, listener: Listener): () => void {
    const shared = this.#byAddress.get(address) ?? this.#open(address);
    shared.listeners.add(listener);
    if (shared.lastEvent) listener(shared.lastEvent);
    return () => {
      shared.listeners.delete(listener);
      if (shared.listeners.size > 0) return;
      this.#byAddress.delete(address);
      void shared.connection.close();
    };
  }

  #open(address: string): Shared {
    const onEvent = (event: PeerEvent): void => {
      shared.lastEvent = event;
      for (const listener of shared.listeners) listener(event);
    };
    const shared: Shared = {
      listeners: new Set(),
      connection: connectToMember(this.#runtime, address, { onEvent }),
    };
    this.#byAddress.set(address, shared);
    return shared;
  }
}
