// Only one process can open a store. Whichever command has it, the holder, also runs the requests
// of the others. When it goes, they race for the store and the losers attach to the winner.
import { ClosedError, LockedError, StoreHeldError } from '../../base/errors.ts';
import { throwIfAborted } from '../../base/waiting.ts';
import { CommandError } from '../failure.ts';
import type { Write, Written } from './calls.ts';
import type { HolderConnection } from './connection.ts';
import {
  type CallInput,
  type CallName,
  type CallResult,
  HolderGoneError,
  type HolderHandle,
  type StreamInput,
  type StreamItem,
  type StreamName,
} from './handle.ts';
import type { Holder } from './holder.ts';
import { dial, lastTurnover, showActivity } from './socket.ts';

/** How long the store may stay locked with no sign of a command behind it. */
const lockTimeoutMs = 5_000;
/** How long the store is left for the `serve` that asked for it. */
const handOverMs = 2_000;
const activityEveryMs = lockTimeoutMs / 5;
const meanPauseMs = 25;

/** A command's way to the replica in a directory, whichever process holds the store. */
export class Access {
  readonly #directory: string;
  readonly #signal: AbortSignal;
  readonly #passphrase: (() => Promise<string | undefined>) | undefined;
  #holder: Holder | undefined;
  #taking: Promise<void> | undefined;
  #standBackUntilMs = 0;
  #closed = false;

  constructor(
    directory: string,
    signal: AbortSignal,
    passphrase?: () => Promise<string | undefined>,
  ) {
    this.#passphrase = passphrase;
    this.#directory = directory;
    this.#signal = signal;
  }

  /** Runs a function of `calls.ts`, again if its holder goes. `signal` replaces the command's. */
  call<N extends Exclude<CallName, 'write'>>(
    name: N,
    input: CallInput<N>,
    signal: AbortSignal = this.#signal,
  ): Promise<CallResult<N>> {
    return this.#retrying(signal, (handle) => handle.call(name, input, signal)) as Promise<
      CallResult<N>
    >;
  }

  /** Makes a write exactly once, even if a holder is killed between storing it and answering. */
  write(write: Write): Promise<Written> {
    let request = write;
    return this.#retrying(this.#signal, (handle) => {
      // An id is stored for good, so a write that cannot lose its answer goes without.
      if (handle.remote) request = withRetryId(request);
      return handle.call('write', request, this.#signal);
    }) as Promise<Written>;
  }

  /** Runs a function of `streams.ts`. Under each new holder, `rest` says what is left to read. */
  async *stream<N extends StreamName>(
    name: N,
    rest: () => StreamInput<N>,
    signal: AbortSignal = this.#signal,
  ): AsyncGenerator<StreamItem<N>, void> {
    for (;;) {
      const handle = await this.#findHolder(signal);
      try {
        return yield* handle.stream(name, rest(), signal) as AsyncIterable<StreamItem<N>>;
      } catch (error) {
        this.#noteHolderGone(error);
      }
    }
  }

  /** Takes the store for as long as this process runs, from any other command but `serve`. */
  async holdToServe(): Promise<Holder> {
    // Loaded first, so that the store lies free for as short a time as can be.
    await import('./holder.ts');
    if (this.#holder) await this.#forget(this.#holder);
    const pause = this.#backOff();
    for (;;) {
      throwIfAborted(this.#signal, 'waiting for the replica');
      const connection = await this.#attach(this.#signal);
      if (connection?.greeting.serving) {
        connection.close();
        throw new CommandError(
          'ALREADY_SERVING',
          `Process ${connection.greeting.pid} is already serving ${this.#directory}. Stop it first, or choose another directory with -C.`,
        );
      }
      await connection?.askToLeave('handOver', this.#signal).finally(() => connection.close());
      await this.#tryToTake(true);
      if (this.#holder) return this.#holder;
      await pause();
    }
  }

  /** Runs `work`, which opens the directory itself, while every holder stands aside. */
  async alone<T>(work: () => Promise<T>): Promise<T> {
    if (this.#holder) await this.#forget(this.#holder);
    const pause = this.#backOff();
    const asked: HolderConnection[] = [];
    try {
      for (;;) {
        throwIfAborted(this.#signal, 'waiting for the replica');
        const connection = await this.#attach(this.#signal);
        if (connection) asked.push(connection);
        await connection?.askToLeave('stepAside', this.#signal);
        const activity = setInterval(showActivity, activityEveryMs, this.#directory);
        try {
          return await work();
        } catch (error) {
          if (!isHeldHere(error)) throw error;
        } finally {
          clearInterval(activity);
        }
        await pause();
      }
    } finally {
      for (const connection of asked) connection.close();
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#taking?.catch(() => {});
    await this.#holder?.release();
  }

  async #retrying(
    signal: AbortSignal,
    ask: (handle: HolderHandle) => Promise<unknown>,
  ): Promise<unknown> {
    for (;;) {
      const handle = await this.#findHolder(signal);
      try {
        return await ask(handle);
      } catch (error) {
        this.#noteHolderGone(error);
      }
    }
  }

  #noteHolderGone(error: unknown): void {
    if (!(error instanceof HolderGoneError)) throw error;
    if (error.handedOver) this.#standBackUntilMs = performance.now() + handOverMs;
  }

  async #findHolder(signal: AbortSignal): Promise<HolderHandle> {
    const pause = this.#backOff();
    for (;;) {
      throwIfAborted(signal, 'waiting for the replica');
      if (this.#closed) throw new ClosedError('The command has ended.');
      const holder = this.#holder;
      if (holder && !holder.closing) return holder;
      if (holder) await this.#forget(holder);
      const connection = await this.#attach(signal);
      if (connection) return connection;
      if (!signal.aborted && performance.now() >= this.#standBackUntilMs) {
        await this.#tryToTake(false);
      }
      if (this.#holder === undefined) await pause();
    }
  }

  async #forget(holder: Holder): Promise<void> {
    await holder.release();
    if (this.#holder !== holder) return;
    this.#holder = undefined;
    if (holder.handedOver) this.#standBackUntilMs = performance.now() + handOverMs;
  }

  async #attach(signal: AbortSignal): Promise<HolderConnection | undefined> {
    const socket = await dial(this.#directory);
    if (socket === undefined) return undefined;
    const { HolderConnection } = await import('./connection.ts');
    const connection = await HolderConnection.over(socket, signal);
    if (connection?.greeting.serving) this.#standBackUntilMs = 0;
    return connection;
  }

  /** Requests that run side by side share one attempt. */
  async #tryToTake(serving: boolean): Promise<void> {
    if (this.#holder || this.#closed) return;
    this.#taking ??= this.#take(serving).finally(() => {
      this.#taking = undefined;
    });
    await this.#taking;
  }

  async #take(serving: boolean): Promise<void> {
    // A command that finds a holder never loads the library.
    const { Holder } = await import('./holder.ts');
    try {
      this.#holder = await Holder.take(this.#directory, serving, await this.#passphrase?.());
    } catch (error) {
      if (!isHeldHere(error)) throw error;
    }
  }

  /** Returns the pause between attempts. It throws once the store has stayed locked with no command coming or going. */
  #backOff(): () => Promise<void> {
    let turnover: number | undefined;
    let giveUpAtMs: number | undefined;
    return async () => {
      const latest = lastTurnover(this.#directory);
      if (giveUpAtMs === undefined || latest !== turnover) {
        giveUpAtMs = performance.now() + lockTimeoutMs;
      }
      turnover = latest;
      if (performance.now() > giveUpAtMs) {
        throw new LockedError(
          `${this.#directory} is open in another process that does not answer commands: an application that uses the library, or a \`quorate join\` that is still catching up. Close it or let it finish, then try again.`,
        );
      }
      await new Promise((resume) => setTimeout(resume, meanPauseMs * (0.5 + Math.random())));
    };
  }
}

function withRetryId(write: Write): Write {
  const id = crypto.randomUUID();
  if (write.kind !== 'transaction') return write.id === undefined ? { ...write, id } : write;
  const { transaction } = write;
  return transaction.id === undefined ? { ...write, transaction: { ...transaction, id } } : write;
}

function isHeldHere(error: unknown): boolean {
  return error instanceof LockedError && !(error instanceof StoreHeldError);
}
