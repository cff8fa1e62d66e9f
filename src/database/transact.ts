import { InvalidInputError, RejectedError, StorageError } from '../base/errors.ts';
import { keyAfter } from '../base/range.ts';
import { abortable, deferred, throwIfAborted } from '../base/waiting.ts';
import { describeInput } from '../base/words.ts';
import { execute, trial } from '../machine/execute.ts';
import { readCatalog } from '../machine/feature-tables.ts';
import { parseInteger } from '../machine/fields.ts';
import type { StateKey } from '../machine/keys.ts';
import type { Branch, Condition } from '../machine/transaction.ts';
import { parseId } from '../machine/transaction-json.ts';
import type { TrackedWrite } from '../replica/tracked-write.ts';
import { type Backend, during } from './backend.ts';
import { Recorder } from './interactive.ts';
import { parseOptions } from './options.ts';
import type { TransactOptions, Tx } from './types.ts';
import { fencesOf } from './writes.ts';

const defaultAttempts = 20;

type Body<T> = (tx: Tx) => T | Promise<T>;

interface Recorded<T> {
  readonly tracked: TrackedWrite;
  readonly result: T | undefined;
}

interface Conflict {
  readonly error: unknown;
  readonly keys: readonly StateKey[];
}

/** All ranges count as one key, which no row has. */
function keysOf({ conditions, mutations }: Branch): StateKey[] {
  return [
    ...conditions.map((condition) => (condition.kind === 'range' ? '' : condition.key)),
    ...mutations.map(({ key }) => key),
  ];
}

/** Runs interactive transactions, again if what one read changes on this replica before it is recorded. */
export class Transactor {
  readonly #backend: Backend;
  /** Retries that touch the same key take turns. Left to race, n of them would need n rounds of n attempts. */
  readonly #lastTurns = new Map<StateKey, Promise<unknown>>();

  constructor(backend: Backend) {
    this.#backend = backend;
  }

  async run<T>(body: Body<T>, options: TransactOptions | undefined): Promise<Recorded<T>> {
    if (typeof body !== 'function') {
      throw new InvalidInputError(
        `transact() takes a function, not ${describeInput(body)}. For JSON, use submit().`,
      );
    }
    const given = parseOptions(options, 'transact', ['id', 'signal', 'attempts', 'fence']);
    const attempts = parseInteger(given.attempts ?? defaultAttempts, 'attempts', 1);
    const attempt = (): Promise<Recorded<T> | Conflict> =>
      this.#attempt(body, parseId(given.id), fencesOf(given), given.signal);

    let ending = await attempt();
    if ('error' in ending && attempts > 1) {
      const { before, end } = this.#queueFor(ending.keys);
      try {
        await abortable(before, given.signal, 'waiting to retry a transaction');
        for (let made = 1; made < attempts && 'error' in ending; made++) ending = await attempt();
      } finally {
        end();
      }
    }
    if ('error' in ending) throw ending.error;
    return ending;
  }

  #queueFor(keys: readonly StateKey[]): { before: Promise<unknown>; end: () => void } {
    const lastTurns = this.#lastTurns;
    const own = deferred();
    const before = Promise.all(keys.map((key) => lastTurns.get(key)));
    const turn = before.then(() => own.promise);
    for (const key of keys) lastTurns.set(key, turn);
    void turn.then(() => {
      for (const key of keys) if (lastTurns.get(key) === turn) lastTurns.delete(key);
    });
    return { before, end: own.resolve };
  }

  /** A function that throws has given an answer too, so what it read has to be within the bounds. */
  async #isOutdated(recorder: Recorder, signal: AbortSignal | undefined): Promise<boolean> {
    const backend = this.#backend;
    for (const condition of (await recorder.toBranch()).conditions) {
      const scope =
        condition.kind === 'range'
          ? condition.range
          : { gte: condition.key, lt: keyAfter(condition.key) };
      const branches = [{ conditions: [condition], mutations: [] }];
      const { outcome } = await during(
        backend,
        backend.moment('tentative', signal, scope),
        async (rows) => execute({ id: undefined, branches }, rows),
      );
      if (outcome.status === 'rejected') return true;
    }
    return false;
  }

  /** Whether what a function has read, in several shards at different moments, does not hold together. */
  async #neverHeld(recorder: Recorder, signal: AbortSignal | undefined): Promise<boolean> {
    const { conditions } = await recorder.toBranch();
    return this.#backend
      .submit({ id: undefined, branches: [{ conditions, mutations: [] }] }, signal)
      .then(
        () => false,
        (error: unknown) => error instanceof RejectedError,
      );
  }

  /** Returns a rejection that another attempt might escape, and throws any other. */
  async #attempt<T>(
    body: Body<T>,
    id: string | undefined,
    fences: readonly Condition[],
    signal: AbortSignal | undefined,
  ): Promise<Recorded<T> | Conflict> {
    throwIfAborted(signal, 'running a transaction');
    // A repeat must not run the function: it would see its own effects, and might throw.
    const earlier = id === undefined ? undefined : await this.#backend.find(id);
    if (earlier !== undefined) return { tracked: earlier, result: undefined };

    const moment = this.#backend.moment('local');
    const recorder = new Recorder(moment);
    let isOutdated = false;
    try {
      if (moment.ready) await moment.ready;
      const running = Promise.resolve(recorder).then(body);
      const result = await abortable(running, signal, 'running a transaction').catch(
        async (error: unknown) => {
          isOutdated =
            !signal?.aborted &&
            ((this.#backend.hasBounds && (await this.#isOutdated(recorder, signal))) ||
              (moment.isPieced === true && (await this.#neverHeld(recorder, signal))));
          throw error;
        },
      );
      recorder.end();
      const { conditions, mutations } = await recorder.toBranch();
      const branches = [{ conditions: [...fences, ...conditions], mutations }];
      try {
        return { tracked: await this.#backend.submit({ id, branches }, signal), result };
      } catch (error) {
        if (!(error instanceof RejectedError)) throw error;
        const { outcome } = await execute(
          { id: undefined, branches },
          moment,
          trial(await readCatalog(moment)),
        );
        if (outcome.status === 'committed' || moment.hasMoved)
          return { error, keys: keysOf(branches[0] as Branch) };
        throw error;
      }
    } catch (error) {
      // The function may have failed on half of another transaction.
      if (moment.hasMoved || isOutdated) return { error, keys: [] };
      // A read fails like this if the store is closed under it.
      if (error instanceof StorageError) this.#backend.throwIfClosed();
      throw error;
    } finally {
      recorder.end();
      moment.release();
    }
  }
}
