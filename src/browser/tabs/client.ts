import { ClosedError } from '../../base/errors.ts';
import { type CallOptions, RpcClient } from '../../rpc/client.ts';
import type * as calls from './calls.ts';
import { Candidate, isHidden } from './candidate.ts';
import { type Broadcast, hostLock, type TabReply, tabErrors, tabName } from './messages.ts';

type Calls = typeof calls;
type CallName = keyof Calls;
type Input<N extends CallName> =
  Parameters<Calls[N]> extends [unknown, ...infer Rest] ? Rest : never;
type Event<N extends CallName> = Parameters<Calls[N]>[0] extends calls.Context<infer E> ? E : never;
type Result<N extends CallName> = Awaited<ReturnType<Calls[N]>>;

const checkEveryMs = 2_000;
/** Counted in checks, so that this tab's own suspension is not held against the host. */
const maxSilentChecks = 3;

export const closedError = (): ClosedError =>
  new ClosedError('The replica is closed in this tab. Writes that it acknowledged are kept.');

/** A tab's connection to the host. When another tab becomes the host, the open calls are sent to that one. */
export class TabClient {
  readonly #tab: string;
  readonly #candidate: Candidate;
  readonly #toHost: BroadcastChannel;
  readonly #fromHost: BroadcastChannel;
  readonly #client = new RpcClient({
    // A call made while no host is known is sent when one announces itself.
    send: (request) =>
      this.#term && this.#broadcast({ ...request, tab: this.#tab, term: this.#term }),
    errors: tabErrors,
    activity: 'waiting for the replica',
  });
  readonly #checks: ReturnType<typeof setInterval>;
  readonly #releaseLock: () => void;
  #term: string | undefined;
  #silentChecks = 0;

  private constructor(name: string, tab: string, releaseLock: () => void) {
    this.#tab = tab;
    this.#releaseLock = releaseLock;
    this.#toHost = new BroadcastChannel(hostLock(name));
    this.#toHost.onmessage = ({ data }: MessageEvent<Broadcast>) =>
      data.kind === 'host' && this.#meet(data.term);
    this.#fromHost = new BroadcastChannel(tabName(name, tab));
    this.#fromHost.onmessage = ({ data }: MessageEvent<TabReply>) =>
      data.term === this.#term && this.#client.receive(data);
    this.#candidate = new Candidate(name);
    this.#checks = setInterval(() => this.#check(), checkEveryMs);
    this.#broadcast({ kind: 'who' });
  }

  static open(name: string): Promise<TabClient> {
    const tab = crypto.randomUUID();
    return new Promise((resolve, reject) => {
      const holdOpen = (): Promise<void> =>
        new Promise((release) => resolve(new TabClient(name, tab, release)));
      navigator.locks.request(tabName(name, tab), holdOpen).catch(reject);
    });
  }

  get isClosed(): boolean {
    return this.#client.hasEnded;
  }

  call<N extends CallName>(
    name: N,
    input: Input<N>,
    options?: CallOptions<Event<N>>,
  ): Promise<Result<N>> {
    return this.#client.call(name, input, options) as Promise<Result<N>>;
  }

  async close(): Promise<void> {
    clearInterval(this.#checks);
    this.#client.end(closedError());
    this.#toHost.close();
    this.#fromHost.close();
    await this.#candidate.close();
    this.#releaseLock();
  }

  #broadcast(message: Broadcast): void {
    this.#toHost.postMessage(message);
  }

  #meet(term: string): void {
    this.#silentChecks = 0;
    if (term === this.#term) return;
    this.#term = term;
    this.#client.resend();
  }

  #check(): void {
    if (isHidden()) return;
    if (++this.#silentChecks > maxSilentChecks) {
      this.#silentChecks = 0;
      this.#candidate.takeOver();
    }
    this.#broadcast({ kind: 'who' });
    this.#broadcast({ kind: 'in view' });
  }
}
