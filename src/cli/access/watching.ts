// While the store changes hands, nobody watches it. So a watch remembers a fingerprint of each key
// in its range, and under a new holder reports whatever differs.
import { sha256 } from '../../base/crypto.ts';
import { WatchOverflowError } from '../../base/errors.ts';
import type { Change, Entry } from '../../database/types.ts';
import type { Key } from '../../machine/keys.ts';
import type { Value } from '../../machine/value.ts';
import { jsonText } from '../text.ts';
import type { Access } from './access.ts';
import type { WatchEvent, WatchRequest } from './streams.ts';

const maxRememberedKeys = 200_000;

/** A change that was found by comparing, or that came in a snapshot, has no `id`. */
export type SeenChange = Omit<Change<Value, Key>, 'id'> & { id?: string };

export type WatchUpdate =
  | { type: 'change'; change: SeenChange }
  /** Every change from now on will be reported. */
  | { type: 'ready' }
  /** Back after a break. If `compared`, each key that differs has just been reported. */
  | { type: 'resumed'; compared: boolean };

export async function* watchChanges(
  access: Access,
  request: WatchRequest,
  signal: AbortSignal,
): AsyncGenerator<WatchUpdate, void> {
  const seen = new SeenKeys();
  let starts = 0;
  let ready = false;
  for await (const event of watchEvents(access, request, signal)) {
    if (event.type === 'start') {
      starts++;
      yield* missedOutcomes(access, seen, signal);
      seen.beginListing();
    } else if (event.type === 'entry') {
      if (seen.list(event.entry)) yield found(event.entry);
    } else if (event.type === 'listed') {
      const vanished = seen.endListing();
      for (const key of vanished ?? []) yield found(await vanishedEntry(access, key, signal));
      if (!ready) yield { type: 'ready' };
      if (starts > 1) yield { type: 'resumed', compared: vanished !== undefined };
      ready = true;
    } else {
      seen.apply(event.change);
      yield { type: 'change', change: { ...event.change, id: event.change.id || undefined } };
    }
  }
}

/** A watch that overflowed starts over, as it does under a new holder. */
async function* watchEvents(
  access: Access,
  request: WatchRequest,
  signal: AbortSignal,
): AsyncGenerator<WatchEvent, void> {
  const input = { ...request, maxEntries: maxRememberedKeys + 1 };
  for (;;) {
    try {
      return yield* access.stream('watch', () => input, signal);
    } catch (error) {
      if (!(error instanceof WatchOverflowError)) throw error;
    }
  }
}

/** Reports the outcomes of the writes that were last seen tentative. */
async function* missedOutcomes(
  access: Access,
  seen: SeenKeys,
  signal: AbortSignal,
): AsyncGenerator<WatchUpdate, void> {
  for (const [id, keys] of [...seen.tentative]) {
    const receipt = await access.call('receipt', id, signal);
    if (receipt === undefined || receipt.status === 'tentative') continue;
    for (const key of keys.values()) {
      const { value, committed } =
        (await access.call('entry', { key, local: true }, signal)) ??
        (await vanishedEntry(access, key, signal));
      const change = { key, value, committed, status: receipt.status, id, reason: receipt.reason };
      seen.apply(change);
      yield { type: 'change', change };
    }
  }
}

type KeyState = Entry<Value | undefined, Key>;

async function vanishedEntry(access: Access, key: Key, signal: AbortSignal): Promise<KeyState> {
  const stillCommitted = await access.call('entry', { key, committed: true }, signal);
  return { key, value: undefined, committed: stillCommitted === undefined };
}

function found(state: KeyState): WatchUpdate {
  const status = state.committed ? 'committed' : 'tentative';
  return { type: 'change', change: { ...state, status } };
}

/** What the reader of a watch has been told. */
class SeenKeys {
  /** The keys of each write that was last seen tentative. */
  readonly tentative: Map<string, Map<string, Key>> = new Map();
  #keys = new Map<string, { key: Key; fingerprint: string; listing: number }>();
  /** False until a listing has ended, and once the range has outgrown `maxRememberedKeys`. */
  #complete = false;
  #comparing = false;
  #listing = 0;
  #listedKeys = 0;

  beginListing(): void {
    this.#comparing = this.#complete;
    if (!this.#comparing) this.#keys.clear();
    this.#listing++;
    this.#listedKeys = 0;
  }

  /** Remembers a listed entry. True if it differs from what the reader was told. */
  list(entry: KeyState): boolean {
    this.#listedKeys++;
    return this.#remember(entry) && this.#comparing;
  }

  /** The keys that are gone, or undefined if there was nothing complete to compare with. */
  endListing(): Key[] | undefined {
    this.#complete = this.#listedKeys <= maxRememberedKeys;
    if (!this.#complete) this.#keys.clear();
    if (!this.#complete || !this.#comparing) return undefined;
    const vanished = [...this.#keys].filter(([, { listing }]) => listing !== this.#listing);
    for (const [name] of vanished) this.#keys.delete(name);
    return vanished.map(([, { key }]) => key);
  }

  apply(change: Change<Value, Key>): void {
    const name = jsonText(change.key);
    const keys = this.tentative.get(change.id) ?? new Map<string, Key>();
    if (change.status === 'tentative' && change.id !== '') keys.set(name, change.key);
    else keys.delete(name);
    if (keys.size > 0) this.tentative.set(change.id, keys);
    else this.tentative.delete(change.id);

    if (!this.#complete) return;
    this.#remember(change);
    if (this.#keys.size <= maxRememberedKeys) return;
    this.#complete = false;
    this.#keys.clear();
  }

  /** Stores the key's fingerprint. True if it has changed. */
  #remember({ key, value, committed }: KeyState): boolean {
    const name = jsonText(key);
    if (value === undefined) return this.#keys.delete(name);
    const fingerprint = sha256(jsonText([value, committed]));
    const changed = this.#keys.get(name)?.fingerprint !== fingerprint;
    this.#keys.set(name, { key, fingerprint, listing: this.#listing });
    return changed;
  }
}
