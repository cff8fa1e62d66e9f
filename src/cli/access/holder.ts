import { AbortError, ClosedError, VersionError } from '../../base/errors.ts';
import { deferred, onAbort, throwIfAborted } from '../../base/waiting.ts';
import { fileService } from '../../files/attach.ts';
import { type Database, open } from '../../index.ts';
import { carryJobs } from '../../jobs/attach.ts';
import * as calls from './calls.ts';
import { type CallName, HolderGoneError, type HolderHandle, type StreamName } from './handle.ts';
import { tuneHeapForFiles } from './heap.ts';
import { Listener, type ListenerHost } from './listener.ts';
import * as streams from './streams.ts';

/** How long a holder that wants to leave lets a listing or a sync run on. */
const lingerMs = 1_000;
/** These wait for something else to happen, so lingering would not help them. */
const openEnded: ReadonlySet<CallName | StreamName> = new Set([
  'outcome',
  'awaitShardChange',
  'awaitJob',
  'work',
  'freshen',
  'watch',
  'syncFolder',
]);

type Operation<Result> = (database: Database, input: unknown, signal: AbortSignal) => Result;

interface Task {
  readonly name: CallName | StreamName;
  readonly controller: AbortController;
  readonly ended: Promise<void>;
  end(): void;
}

/** The open store. It runs the requests of this command and of all others in the directory. */
export class Holder implements ListenerHost, HolderHandle {
  readonly remote = false;
  readonly database: Database;
  readonly serving: boolean;
  /** Why other commands cannot be answered, on a file system that has no sockets. */
  socketError: unknown;
  readonly #displaced = deferred<{ until: Promise<void> }>();
  readonly #listener: Listener;
  readonly #tasks = new Set<Task>();
  #released: Promise<void> | undefined;
  #closing = false;
  #handedOver = false;

  private constructor(directory: string, database: Database, serving: boolean) {
    this.database = database;
    fileService(database).onStart = tuneHeapForFiles;
    carryJobs(database);
    this.serving = serving;
    this.#listener = new Listener(directory, this);
    if (!serving) process.once('SIGTSTP', this.#suspend);
  }

  /** Throws `LockedError` if another process has the store. */
  static async take(directory: string, serving: boolean, passphrase?: string): Promise<Holder> {
    const holder = new Holder(directory, await open(directory, { passphrase }), serving);
    await holder.#listener.listen().catch((error: unknown) => {
      holder.socketError = error;
    });
    return holder;
  }

  /** True once the holder has stopped taking requests. */
  get closing(): boolean {
    return this.#closing;
  }

  get handedOver(): boolean {
    return this.#handedOver;
  }

  /** Resolves if a command takes the directory for itself. `until` resolves when that command is done. */
  get displaced(): Promise<{ until: Promise<void> }> {
    return this.#displaced.promise;
  }

  async call(name: CallName, input: unknown, signal: AbortSignal): Promise<unknown> {
    const operation = find<Promise<unknown>>(calls, name);
    const task = this.#begin(name, signal);
    try {
      return await operation(this.database, input, task.controller.signal);
    } catch (error) {
      const cutShort = error instanceof AbortError || error instanceof ClosedError;
      throw this.#closing && cutShort ? new HolderGoneError(this.#handedOver) : error;
    } finally {
      task.end();
    }
  }

  async *stream(name: StreamName, input: unknown, signal: AbortSignal): AsyncGenerator<unknown> {
    const operation = find<AsyncIterable<unknown>>(streams, name);
    const task = this.#begin(name, signal);
    const stop = task.controller.signal;
    try {
      for await (const item of operation(this.database, input, stop)) {
        yield item;
        throwIfAborted(stop, 'reading');
      }
      // A stream may end quietly on its signal, which must not pass for its true end.
      throwIfAborted(stop, 'reading');
    } catch (error) {
      throw this.#closing ? new HolderGoneError(this.#handedOver) : error;
    } finally {
      task.end();
    }
  }

  answer(name: string, input: unknown, signal: AbortSignal): unknown {
    return name in streams
      ? this.stream(name as StreamName, input, signal)
      : this.call(name as CallName, input, signal);
  }

  async handOver(): Promise<void> {
    if (this.serving) return;
    this.#handedOver = true;
    await this.release();
  }

  stepAside(until: Promise<void>): Promise<void> {
    this.#handedOver = true;
    this.#displaced.resolve({ until });
    return this.release();
  }

  /** Lets go of the store. Requests that cannot finish soon end in `HolderGoneError`. */
  release(): Promise<void> {
    this.#released ??= this.#leave();
    return this.#released;
  }

  async #leave(): Promise<void> {
    await this.#linger();
    this.#closing = true;
    this.#listener.stopAccepting();
    const tasks = [...this.#tasks];
    for (const task of tasks) task.controller.abort();
    // A stream is not awaited: it ends only when its reader, perhaps a pager, asks for more.
    await Promise.all(tasks.filter(({ name }) => name in calls).map(({ ended }) => ended));
    try {
      await Promise.all([this.#listener.hangUp(this.#handedOver), this.database.close()]);
    } finally {
      process.off('SIGTSTP', this.#suspend);
    }
  }

  async #linger(): Promise<void> {
    const finite = [...this.#tasks].filter(({ name }) => !openEnded.has(name));
    const late = deferred();
    const timer = setTimeout(late.resolve, lingerMs);
    await Promise.race([Promise.all(finite.map(({ ended }) => ended)), late.promise]);
    clearTimeout(timer);
  }

  /** Ctrl-Z: a process that stopped with the store in its hands would block all others. */
  readonly #suspend = (): void => {
    const stop = (): boolean => process.kill(process.pid, 'SIGTSTP');
    this.release().then(stop, stop);
  };

  #begin(name: CallName | StreamName, signal: AbortSignal): Task {
    if (this.#closing) throw new HolderGoneError(this.#handedOver);
    const controller = new AbortController();
    const stopListening = onAbort(signal, () => controller.abort());
    const ended = deferred();
    const task: Task = {
      name,
      controller,
      ended: ended.promise,
      end: () => {
        this.#tasks.delete(task);
        stopListening();
        controller.abort();
        ended.resolve();
      },
    };
    this.#tasks.add(task);
    return task;
  }
}

function find<Result>(operations: object, name: string): Operation<Result> {
  const operation = (operations as Record<string, Operation<Result>>)[name];
  if (operation !== undefined) return operation;
  throw new VersionError(
    `Process ${process.pid} holds this replica, and runs a version of Quorate that lacks "${name}". Restart it.`,
  );
}
