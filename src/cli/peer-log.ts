import { counted } from '../base/words.ts';
import type { PeerEvent } from '../database/types.ts';

const windowMs = 60_000;
const maxLinesPerWindow = 30;
const maxRememberedFailures = 1_000;

/** Tells of peers coming and going. A peer that stays away, or a port scan, costs few lines. */
export class PeerLog {
  readonly #print: (line: string) => void;
  /** Why each dialled address last failed, until it connects. */
  readonly #failures = new Map<string, string>();
  #lines = 0;

  constructor(print: (line: string) => void) {
    this.#print = print;
  }

  record(event: PeerEvent): void {
    if (event.type === 'connected') {
      this.#failures.delete(event.address);
      this.#add(`Connected to ${event.peer} (${event.address}).`);
    } else if (event.type === 'disconnected') {
      this.#add(`Disconnected from ${event.peer}${event.error ? `: ${event.error.message}` : '.'}`);
    } else if (event.retryInMs === undefined) {
      this.#add(`No sync with ${event.address}: ${event.error.message}`);
    } else if (this.#failures.get(event.address) !== event.error.code) {
      if (this.#failures.size >= maxRememberedFailures) this.#failures.clear();
      this.#failures.set(event.address, event.error.code);
      this.#add(`No sync with ${event.address}, will keep trying: ${event.error.message}`);
    }
  }

  #add(line: string): void {
    if (this.#lines === 0) setTimeout(() => this.#endWindow(), windowMs).unref();
    if (++this.#lines <= maxLinesPerWindow) this.#stamp(line);
  }

  #endWindow(): void {
    const leftOut = this.#lines - maxLinesPerWindow;
    if (leftOut > 0) this.#stamp(`Left out ${counted(leftOut, 'more peer event')}.`);
    this.#lines = 0;
  }

  #stamp(line: string): void {
    this.#print(`${new Date().toISOString()} ${line}`);
  }
}
