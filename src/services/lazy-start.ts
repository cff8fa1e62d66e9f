// Helps a service whose engine is loaded on first use, by which time it may have conversations under way.
import { ClosedError } from '../base/errors.ts';
import type { Conversation } from '../sync/extension.ts';

/** How a conversation that began without the engine gets by until there is one. */
interface Meanwhile {
  /** Is called for a message that comes before the engine. It must provide the engine, at once or before its promise resolves. */
  start(): Promise<unknown> | undefined;
  /** What a `sync` waits for before the engine's own conversation settles. */
  beforeSettling?(): Promise<unknown> | undefined;
}

/** Stands for an engine that may not exist yet, and holds what is waiting for it. */
export class PendingEngine<Engine> {
  readonly #waiting = new Set<(engine: Engine) => void>();
  #engine: Engine | undefined;

  get engine(): Engine | undefined {
    return this.#engine;
  }

  /** Calls `takeOver` when the engine comes, and so never if it is here already. Returns a function that cancels that. */
  wait(takeOver: (engine: Engine) => void): () => void {
    this.#waiting.add(takeOver);
    return () => void this.#waiting.delete(takeOver);
  }

  to(engine: Engine): Engine {
    this.#engine = engine;
    for (const takeOver of this.#waiting) takeOver(engine);
    this.#waiting.clear();
    return engine;
  }

  /** The engine's conversation, or one that stands in for it. */
  converse(meet: (engine: Engine) => Conversation, meanwhile: Meanwhile): Conversation {
    if (this.#engine) return meet(this.#engine);
    let conversation: Conversation | undefined;
    const withdraw = this.wait((engine) => {
      conversation = meet(engine);
    });
    return {
      receive: (message) => {
        const starting = conversation ? undefined : meanwhile.start();
        const pass = (): void | Promise<void> => conversation?.receive(message);
        return starting ? starting.then(pass) : pass();
      },
      settle: async () => {
        const waiting = meanwhile.beforeSettling?.();
        if (waiting) await waiting;
        await conversation?.settle?.();
      },
      end: () => {
        withdraw();
        conversation?.end?.();
      },
    };
  }

  protected dropWaiting(): void {
    this.#waiting.clear();
  }
}

/** Opens an engine once. If that fails, the next start tries again. */
export class LazyStart<Engine extends { close(): Promise<void> }> extends PendingEngine<Engine> {
  readonly #openEngine: () => Promise<Engine>;
  #starting: Promise<Engine> | undefined;
  #isClosed = false;

  constructor(openEngine: () => Promise<Engine>) {
    super();
    this.#openEngine = openEngine;
  }

  /** Undefined unless a start is under way or has succeeded. */
  get starting(): Promise<Engine> | undefined {
    return this.#starting;
  }

  start(): Promise<Engine> {
    if (this.#isClosed) return Promise.reject(new ClosedError('The replica is closed.'));
    this.#starting ??= this.#open().catch((error: unknown) => {
      this.#starting = undefined;
      throw error;
    });
    return this.#starting;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await (await this.#starting?.catch(() => undefined))?.close();
  }

  async #open(): Promise<Engine> {
    const engine = await this.#openEngine();
    if (this.#isClosed) this.dropWaiting();
    return this.to(engine);
  }
}
