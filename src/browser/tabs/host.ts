import { VersionError } from '../../base/errors.ts';
import type { Reply } from '../../rpc/messages.ts';
import { type Handler, RpcServer } from '../../rpc/server.ts';
import { openStored } from '../stored-replica.ts';
import { unreachableShards } from '../unreachable-shards.ts';
import * as calls from './calls.ts';
import { type TabRequest, tabErrors, tabName } from './messages.ts';
import { SharedConnections } from './shared-connections.ts';

type Call = (context: calls.Context<unknown>, ...input: readonly unknown[]) => Promise<unknown>;

interface ClientTab {
  readonly channel: BroadcastChannel;
  readonly server: RpcServer;
}

/** Runs the replica, and answers every tab that has it open, its own included. */
export class HostTab {
  readonly term: string = crypto.randomUUID();
  readonly #name: string;
  readonly #running: Promise<calls.Running>;
  readonly #clientTabs = new Map<string, ClientTab>();
  readonly #end = new AbortController();

  /** `onFailure` asks for a new host, which opens the store again, or finds that it has been evicted. */
  constructor(name: string, onFailure: () => void) {
    this.#name = name;
    this.#running = openStored(name).then((runtime) => {
      const { replica } = runtime;
      runtime.add(unreachableShards(replica));
      // After a moment, so that the calls under way are told why they failed.
      replica.observe({ onEnd: () => this.#end.signal.aborted || setTimeout(onFailure, 100) });
      const connections = new SharedConnections(runtime);
      const backend = runtime.backend();
      return { runtime, backend, connections, moments: new Map() };
    });
    // If the replica fails to open, every call reports that.
    this.#running.catch(() => {});
  }

  take(request: TabRequest): void {
    if (request.term !== this.term || this.#end.signal.aborted) return;
    (this.#clientTabs.get(request.tab) ?? this.#admit(request.tab)).server.receive(request);
  }

  /** Calls that are open get no answer. Their tabs make them again, to the next host. */
  async stop(): Promise<void> {
    this.#end.abort();
    for (const tab of this.#clientTabs.keys()) this.#dismiss(tab);
    await this.#running.then(({ runtime }) => runtime.close()).catch(() => {});
  }

  readonly #answer: Handler = async (name, input, context) => {
    const running = await this.#running;
    const call = (calls as unknown as Record<string, Call | undefined>)[name];
    if (call) return call({ ...running, ...context }, ...(input as unknown[]));
    throw new VersionError('Another tab runs an older version of this page. Load that tab again.');
  };

  #admit(tab: string): ClientTab {
    const name = tabName(this.#name, tab);
    const channel = new BroadcastChannel(name);
    const send = (reply: Reply): void => channel.postMessage({ ...reply, term: this.term });
    const clientTab = { channel, server: new RpcServer({ send, errors: tabErrors }, this.#answer) };
    this.#clientTabs.set(tab, clientTab);
    // A tab's lock comes free when the tab closes the replica, or crashes.
    navigator.locks
      .request(name, { signal: this.#end.signal }, () => this.#dismiss(tab))
      .catch(() => {});
    return clientTab;
  }

  #dismiss(tab: string): void {
    const clientTab = this.#clientTabs.get(tab);
    clientTab?.server.end();
    clientTab?.channel.close();
    this.#clientTabs.delete(tab);
  }
}
