import {
  AbortError,
  BacklogError,
  ClosedError,
  type Database,
  type Key,
  LimitError,
  type MutationJson,
  type Receipt,
  RejectedError,
} from '../index.ts';
import { type LevelWriteOptions, parseWaitForCommit } from './options.ts';

// Far below a transaction's limits, so that other writes get their turn during a long `clear`.
const keysPerDeletion = 4_096;
const bytesPerDeletion = 1024 * 1024;

/** Records Level's writes, and waits for their commit where that is asked for. */
export class Writer {
  readonly #database: Database;
  readonly #waitsByDefault: boolean;
  readonly #waits = new Set<AbortController>();
  /** For each `clear` under way, the keys written since it was called. It must spare them. */
  readonly #spared = new Set<Set<string>>();
  #isClosing = false;

  constructor(database: Database, waitsByDefault: boolean) {
    this.#database = database;
    this.#waitsByDefault = waitsByDefault;
  }

  async put(key: Uint8Array, value: unknown, options: LevelWriteOptions): Promise<void> {
    this.#spare(key);
    await this.#write(options, (signal) => this.#database.put(key, value, { signal }));
  }

  async delete(key: Uint8Array, options: LevelWriteOptions): Promise<void> {
    await this.#write(options, (signal) => this.#database.delete(key, { signal }));
  }

  async batch(mutations: MutationJson[], options: LevelWriteOptions): Promise<void> {
    for (const mutation of mutations) if ('put' in mutation) this.#spare(mutation.put);
    try {
      await this.#write(options, (signal) =>
        this.#database.submit({ then: mutations }, { signal }),
      );
    } catch (error) {
      if (!(error instanceof LimitError)) throw error;
      throw new LimitError(
        `A batch is one transaction, and nothing of this one was written. ${error.message}`,
        { cause: error },
      );
    }
  }

  /** Records all the deletions before it waits for any, so that one sync can commit them. */
  async deleteAll(
    entries: AsyncIterable<{ key: Uint8Array }>,
    options: LevelWriteOptions,
  ): Promise<void> {
    const { signal } = options;
    const waits = parseWaitForCommit(options.waitForCommit, this.#waitsByDefault);
    const awaited: Receipt[] = [];
    const drain = async (): Promise<void> => {
      for (const receipt of awaited.splice(0)) await this.#commit(receipt, signal);
    };
    const spared = new Set<string>();
    this.#spared.add(spared);
    try {
      for await (const deletions of deletionsOf(entries)) {
        const submit = (): Promise<Receipt> => {
          const then = deletions.filter((deletion) => !spared.has(nameOf(deletion.delete)));
          return this.#database.submit({ then }, { signal });
        };
        const receipt = await submit().catch((error: unknown) => {
          // The commits that are to be waited for anyway make room.
          if (error instanceof BacklogError && awaited.length > 0) return drain().then(submit);
          throw error;
        });
        if (waits) awaited.push(receipt);
      }
    } finally {
      this.#spared.delete(spared);
    }
    await drain();
  }

  /** A commit may be days away, so closing does not wait for one. */
  stopWaiting(): void {
    this.#isClosing = true;
    for (const wait of this.#waits) wait.abort();
  }

  #spare(key: Key): void {
    for (const keys of this.#spared) keys.add(nameOf(key));
  }

  async #write(
    { waitForCommit, signal }: LevelWriteOptions,
    submit: (signal: AbortSignal | undefined) => Promise<Receipt>,
  ): Promise<void> {
    const waits = parseWaitForCommit(waitForCommit, this.#waitsByDefault);
    const receipt = await submit(signal);
    if (waits) await this.#commit(receipt, signal);
  }

  async #commit(receipt: Receipt, signal: AbortSignal | undefined): Promise<void> {
    if (receipt.status === 'tentative') await this.#outcome(receipt, signal);
    if (receipt.status === 'rejected')
      throw new RejectedError(receipt.reason ?? 'It was rejected.');
  }

  async #outcome(receipt: Receipt, signal: AbortSignal | undefined): Promise<void> {
    const wait = new AbortController();
    const stop = (): void => wait.abort(signal?.reason);
    if (this.#isClosing || signal?.aborted) stop();
    signal?.addEventListener('abort', stop);
    this.#waits.add(wait);
    try {
      await receipt.wait({ signal: wait.signal });
    } catch (error) {
      if (!(error instanceof AbortError) || signal?.aborted) throw error;
      throw new ClosedError(
        `The database closed before the write ${receipt.id} became final. It stays recorded, and may still commit.`,
      );
    } finally {
      this.#waits.delete(wait);
      signal?.removeEventListener('abort', stop);
    }
  }
}

function nameOf(key: Key): string {
  return Buffer.from(key).toString('latin1');
}

async function* deletionsOf(
  entries: AsyncIterable<{ key: Uint8Array }>,
): AsyncGenerator<{ delete: Uint8Array }[], void> {
  let deletions: { delete: Uint8Array }[] = [];
  let bytes = 0;
  for await (const { key } of entries) {
    deletions.push({ delete: key });
    bytes += key.length;
    if (deletions.length < keysPerDeletion && bytes < bytesPerDeletion) continue;
    yield deletions;
    deletions = [];
    bytes = 0;
  }
  if (deletions.length > 0) yield deletions;
}
