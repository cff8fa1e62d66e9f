import { deferred } from '../../base/waiting.ts';
import { HostTab } from './host.ts';
import { type Broadcast, hostLock } from './messages.ts';

/** A worker has no document, and is never slowed for being out of view. */
export const isHidden = (): boolean => globalThis.document?.hidden === true;

/** A tab's part in electing the host. Whichever tab holds the lock runs the replica. */
export class Candidate {
  readonly #name: string;
  readonly #channel: BroadcastChannel;
  readonly #running: Promise<void>;
  #host: HostTab | undefined;
  /** Ends the present wait for the lock, or the present term. */
  #attempt = new AbortController();
  #shouldSteal = false;
  #isClosed = false;

  constructor(name: string) {
    this.#name = name;
    this.#channel = new BroadcastChannel(hostLock(name));
    this.#channel.onmessage = ({ data }: MessageEvent<Broadcast>) => this.#hear(data);
    this.#running = this.#run();
  }

  /** Steals the lock from a host that was suspended while holding it. The store fences that host out if it wakes up. */
  takeOver(): void {
    if (this.#host !== undefined) return;
    this.#shouldSteal = true;
    this.#attempt.abort();
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#attempt.abort();
    await this.#running;
    this.#channel.close();
  }

  async #run(): Promise<void> {
    while (!this.#isClosed) {
      const attempt = new AbortController();
      const options = this.#shouldSteal ? { steal: true } : { signal: attempt.signal };
      this.#attempt = attempt;
      this.#shouldSteal = false;
      let serving: Promise<void> | undefined;
      await navigator.locks
        .request(hostLock(this.#name), options, () => {
          serving = this.#serve(attempt.signal);
          return serving;
        })
        .catch(async (error: unknown) => {
          attempt.abort();
          // Anything but giving up, or having the lock stolen, would only fail again at once.
          if ((error as DOMException).name !== 'AbortError')
            await new Promise((resume) => setTimeout(resume, 1_000));
        });
      await serving;
    }
  }

  async #serve(signal: AbortSignal): Promise<void> {
    if (signal.aborted) return;
    const end = deferred();
    signal.addEventListener('abort', () => end.resolve());
    const host = new HostTab(this.#name, end.resolve);
    this.#host = host;
    this.#hear({ kind: 'who' });
    await end.promise;
    this.#host = undefined;
    await host.stop();
  }

  #hear(message: Broadcast): void {
    const host = this.#host;
    if (host === undefined || message.kind === 'host') return;
    if (message.kind === 'who') this.#channel.postMessage({ kind: 'host', term: host.term });
    else if (message.kind !== 'in view') host.take(message);
    else if (isHidden()) this.#attempt.abort();
  }
}
