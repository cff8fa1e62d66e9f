import { onAbort } from '../base/waiting.ts';
import { Client } from '../database/client.ts';
import { parseOptions, parseText } from '../database/options.ts';
import type {
  Abortable,
  Connection,
  ConnectOptions,
  MemberList,
  PeerEvent,
  Rejection,
  Status,
  SyncResult,
  UpgradeOptions,
  UpgradeResult,
} from '../database/types.ts';
import { parseAddress } from '../sync/address.ts';
import { asQuorateError } from '../sync/peers.ts';
import type { PackedEvent } from './tabs/calls.ts';
import type { TabClient } from './tabs/client.ts';
import { tabErrors } from './tabs/messages.ts';
import { TabBackend } from './tabs/tab-backend.ts';

/** A replica in this browser. Every tab that opens it shares it. Get one from `create`, `join` or `open`. */
export class BrowserDatabase extends Client {
  /** What other members call this replica. */
  readonly name: string;
  readonly members: { list(): Promise<MemberList> };
  readonly #tabClient: TabClient;
  readonly #backend: TabBackend;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(tabClient: TabClient, name: string) {
    const backend = new TabBackend(tabClient);
    super(backend);
    this.name = name;
    this.members = { list: () => tabClient.call('members', []) };
    this.#tabClient = tabClient;
    this.#backend = backend;
  }

  async status(options?: Abortable): Promise<Status> {
    return this.#tabClient.call('status', [], parseOptions(options, 'status', ['signal']));
  }

  /** Raises the space to the newest edition that this software supports. Only an admin may. */
  async upgrade(options?: UpgradeOptions): Promise<UpgradeResult> {
    const { signal, ...given } = parseOptions(options, 'upgrade', [
      'leaveBehind',
      'check',
      'signal',
    ]);
    const { id, ...result } = await this.#tabClient.call('upgrade', [given], { signal });
    return id === undefined ? result : { ...result, receipt: await this.receipt(id) };
  }

  /** This replica's rejected writes, from all of its tabs, oldest first, until they are dismissed. */
  async *rejections(options?: Abortable): AsyncGenerator<Rejection, void> {
    yield* await this.#tabClient.call(
      'rejections',
      [],
      parseOptions(options, 'rejections', ['signal']),
    );
  }

  /** Drops a write from `rejections`; its receipt stays. False if it was not there. */
  async dismiss(id: string): Promise<boolean> {
    return this.#tabClient.call('dismiss', [parseText(id, 'The id')]);
  }

  /** One exchange with the member at `address`, until neither side has news. */
  async sync(address: string, options?: Abortable): Promise<SyncResult> {
    return this.#tabClient.call(
      'sync',
      [parseAddress(address)],
      parseOptions(options, 'sync', ['signal']),
    );
  }

  /** Stays in sync with the member at `address`, for as long as any tab asks for that. */
  connect(address: string, options?: ConnectOptions): Connection {
    const target = parseAddress(address);
    const { signal, onEvent: report } = parseOptions(options, 'connect', ['signal', 'onEvent']);
    this.#backend.throwIfClosed();
    const asking = new AbortController();
    onAbort(
      asking.signal,
      onAbort(signal, () => asking.abort()),
    );
    const onEvent = ({ error, ...event }: PackedEvent): void => {
      connection.connected = event.type === 'connected';
      queueMicrotask(() =>
        report?.({ ...event, ...(error && { error: tabErrors.unpack(error) }) } as PeerEvent),
      );
    };
    const running = this.#tabClient
      .call('connect', [target], { signal: asking.signal, onEvent })
      .catch((error: unknown) => {
        connection.connected = false;
        if (!asking.signal.aborted && !this.#tabClient.isClosed)
          report?.({ type: 'failed', address: target, error: asQuorateError(error) });
      });
    const connection = {
      address: target,
      connected: false,
      close: (): Promise<void> => {
        asking.abort();
        return running;
      },
    };
    return connection;
  }

  /** Finishes this tab's writes, and ends its watches and connections. Other tabs go on. */
  close(): Promise<void> {
    const close = (): Promise<void> => this.#backend.close();
    this.#closing ??= this.whenWritten()?.then(close) ?? close();
    return this.#closing;
  }
}
