import { setMaxListeners } from 'node:events';

const stopSignals = ['SIGINT', 'SIGTERM'] as const;
const maxCleanUpMs = 10_000;

/** Turns the first SIGINT or SIGTERM into an abort. A second one ends the process at once. */
export class Interruption {
  readonly signal: AbortSignal;
  #received: NodeJS.Signals = 'SIGINT';

  constructor() {
    const controller = new AbortController();
    this.signal = controller.signal;
    setMaxListeners(0, this.signal);
    const interrupt = (received: NodeJS.Signals): void => {
      for (const name of stopSignals) process.off(name, interrupt);
      this.#received = received;
      setTimeout(() => this.endProcess(), maxCleanUpMs);
      controller.abort();
    };
    for (const name of stopSignals) process.on(name, interrupt);
  }

  /** Dies of the signal that was received, so that a shell stops its script too. */
  endProcess(): never {
    process.kill(process.pid, this.#received);
    // Process 1 of a container is not ended by a signal that it does not handle.
    process.exit(this.#received === 'SIGINT' ? 130 : 143);
  }
}
