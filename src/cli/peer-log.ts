import type { QuorateError } from '../base/errors.ts';
import { counted } from '../base/words.ts';
import type { PeerEvent } from '../database/types.ts';
import { describeMissing } from './arrivals.ts';

const windowMs = 60_000;
const maxLinesPerWindow = 30;
const maxRememberedFailures = 1_000;
/** A peer that is refused with one of these codes keeps dialling, and is refused each time. */
const lastingCodes: ReadonlySet<string> = new Set([
  'REMOVED',
  'FEED_FORKED',
  'DAMAGED',
  'DIVERGED',
  'NEWER_VERSION',
]);
/** A connection that lasts this long has got past whatever ended the one before. */
const steadyMs = 5_000;

/** Tells of peers coming and going. A peer that stays away, or a port scan, costs few lines. */
export class PeerLog {
  readonly #print: (line: string) => void;
  /** Why each dialled address last failed, until it connects. */
  readonly #failures = new Map<string, string>();
  /** Peers whose last session ended for a lasting reason. Their next is told of only if it holds. */
  readonly #turnedAway = new Map<string, { code: string; timer?: NodeJS.Timeout }>();
  #lines = 0;

  constructor(print: (line: string) => void) {
    this.#print = print;
  }

  record(event: PeerEvent): void {
    if (event.type === 'connected') {
      this.#failures.delete(event.address);
      this.#connected(event.peer, event.address);
    } else if (event.type === 'disconnected') {
      this.#disconnected(event.peer, event.error);
    } else if (event.type === 'skipped') {
      this.#add(`Skipped in ${event.address}: ${event.name} ${event.problem}.`);
    } else if (event.type === 'missing') {
      this.#add(`${event.address}: ${describeMissing(event).join('')}`);
    } else if (event.retryInMs === undefined) {
      this.#add(`No sync with ${event.address}: ${event.error.message}`);
    } else if (this.#failures.get(event.address) !== event.error.code) {
      if (this.#failures.size >= maxRememberedFailures) this.#failures.clear();
      this.#failures.set(event.address, event.error.code);
      this.#add(`No sync with ${event.address}, will keep trying: ${event.error.message}`);
    }
  }

  #connected(peer: string, address: string): void {
    const tell = (): void => {
      this.#turnedAway.delete(peer);
      this.#add(`Connected to ${peer} (${address}).`);
    };
    const earlier = this.#turnedAway.get(peer);
    clearTimeout(earlier?.timer);
    if (earlier) earlier.timer = setTimeout(tell, steadyMs).unref();
    else tell();
  }

  #disconnected(peer: string, error: QuorateError | undefined): void {
    const earlier = this.#turnedAway.get(peer);
    clearTimeout(earlier?.timer);
    if (error && lastingCodes.has(error.code)) this.#turnedAway.set(peer, { code: error.code });
    else this.#turnedAway.delete(peer);
    if (earlier && earlier.code === error?.code) return;
    this.#add(`Disconnected from ${peer}${error ? `: ${error.message}` : '.'}`);
  }

  #add(line: string): void {
    if (this.#lines === 0) setTimeout(() => this.#endWindow(), windowMs).unref();
    if (++this.#lines <= maxLinesPerWindow) this.#print(line);
  }

  #endWindow(): void {
    const leftOut = this.#lines - maxLinesPerWindow;
    if (leftOut > 0) this.#print(`Left out ${counted(leftOut, 'more peer event')}.`);
    this.#lines = 0;
  }
}
