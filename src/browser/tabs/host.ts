import { VersionError } from '../../base/errors.ts';
import { Database } from '../../database/database.ts';
import { DivertedBackend } from '../../database/diversion.ts';
import { LocalBackend } from '../../database/local-backend.ts';
import { openStored } from '../stored-replica.ts';
import * as calls from './calls.ts';
import { packError, type Reply, type Request, tabName } from './messages.ts';
import { SharedConnections } from './shared-connections.ts';

type Call = (context: calls.Context<unknown>, ...input: readonly unknown[]) => Promise<unknown>;

interface Guest {
  readonly channel: BroadcastChannel;
  readonly calls: Map<number, AbortController>;
}

/** Runs the replica, and answers every tab that has it open, its own included. */
export class Host {
  readonly term: string = crypto.randomUUID();
  readonly #name: string;
  readonly #running: Promise<calls.Running>;
  readonly #guests = new Map<string, Guest>();
  readonly #end = new AbortController();

  /** `onFailure` asks for a new host, which opens the store again, or finds that it has been evicted. */
  constructor(name: string, onFailure: () => void) {
    this.#name = name;
    this.#running = openStored(name).then(({ replica, seed }) => {
      // After a moment, so that the calls under way are told why they failed.
      replica.observe({ onEnd: () => this.#end.signal.aborted || setTimeout(onFailure, 100) });
      const database = new Database(replica, seed);
      const connections = new SharedConnections(database);
      const backend = new DivertedBackend(replica, { local: new LocalBackend(replica) });
      return { database, backend, connections, moments: new Map() };
    });
    // Every call reports it.
    this.#running.catch(() => {});
  }

  take(request: Request): void {
    if (request.term !== this.term || this.#end.signal.aborted) return;
    const guest = this.#guests.get(request.tab) ?? this.#admit(request.tab);
    if (request.kind === 'cancel') guest.calls.get(request.id)?.abort();
    else void this.#answer(guest, request);
  }

  /** Calls that are open get no answer. Their tabs make them again, to the next host. */
  async stop(): Promise<void> {
    this.#end.abort();
    for (const tab of this.#guests.keys()) this.#dismiss(tab);
    await this.#running.then(({ database }) => database.close()).catch(() => {});
  }

  async #answer(guest: Guest, { id, name, input }: Request & { kind: 'call' }): Promise<void> {
    const controller = new AbortController();
    const { signal } = controller;
    const head = { term: this.term, id };
    const send = (reply: Reply): void => void (signal.aborted || guest.channel.postMessage(reply));
    guest.calls.set(id, controller);
    try {
      const running = await this.#running;
      const call = (calls as unknown as Record<string, Call | undefined>)[name];
      if (call === undefined)
        throw new VersionError(
          'Another tab runs an older version of this page. Load that tab again.',
        );
      const emit = (value: unknown): void => send({ ...head, kind: 'event', value });
      send({ ...head, kind: 'result', value: await call({ ...running, signal, emit }, ...input) });
    } catch (error) {
      send({ ...head, kind: 'error', error: packError(error) });
    } finally {
      guest.calls.delete(id);
    }
  }

  #admit(tab: string): Guest {
    const name = tabName(this.#name, tab);
    const guest = { channel: new BroadcastChannel(name), calls: new Map() };
    this.#guests.set(tab, guest);
    // Its lock comes free when it closes, or crashes.
    navigator.locks
      .request(name, { signal: this.#end.signal }, () => this.#dismiss(tab))
      .catch(() => {});
    return guest;
  }

  #dismiss(tab: string): void {
    const guest = this.#guests.get(tab);
    for (const controller of guest?.calls.values() ?? []) controller.abort();
    guest?.channel.close();
    this.#guests.delete(tab);
  }
}
