// Keeps two relays alike, in both directions, over one connection.
import { StorageError } from '../../base/errors.ts';
import { limits } from '../../base/limits.ts';
import { nameOf } from '../parcels/label.ts';
import type { RelayClient } from './client.ts';
import { type Depot, isParcel, type Owner } from './depot.ts';
import type { Listed } from './messages.ts';

export class Forwarding {
  readonly #depot: Depot;
  readonly #client: RelayClient;
  readonly #owner: Owner;
  readonly #theirs = new Map<string, Listed>();
  #cursor = 0;

  /** What it brings is counted against `owner`. */
  constructor(depot: Depot, client: RelayClient, owner: Owner) {
    this.#depot = depot;
    this.#client = client;
    this.#owner = owner;
  }

  /** Parcels go before deletions, which they may be the reason for. Without room, it still deletes before it fails. */
  async round(): Promise<void> {
    const [depot, client, theirs] = [this.#depot, this.#client, this.#theirs];
    if (theirs.size > limits.maxRelayItems) {
      theirs.clear();
      this.#cursor = 0;
    }
    const { items, cursor } = await client.news(this.#cursor);
    this.#cursor = cursor;
    for (const item of items) theirs.set(nameOf(item.label), item);
    const shortages = [await this.#bring().catch(asShortage), await this.#take().catch(asShortage)];
    for (const { label, isGone } of depot.items) {
      const name = nameOf(label);
      if (theirs.get(name)?.isGone !== !isGone) continue;
      await (isGone ? client.delete(name) : depot.delete(label));
      theirs.set(name, { label, size: 0, isGone: true });
    }
    for (const shortage of shortages) if (shortage) throw shortage;
  }

  async #bring(): Promise<undefined> {
    let isFull = false;
    for (const [name, { label, size, isGone }] of this.#theirs) {
      if (isGone || this.#depot.find(label)) continue;
      isFull ||= !this.#depot.hasRoom(this.#owner, size);
      if (isFull) break;
      const bytes = await this.#client.get(name);
      if (bytes && isParcel(bytes, label)) await this.#depot.put(bytes, this.#owner);
      else this.#theirs.delete(name);
    }
    if (isFull)
      throw new StorageError('There is no room within the quota for forwarded parcels. Raise it.');
  }

  async #take(): Promise<undefined> {
    for (const item of this.#depot.items) {
      const name = nameOf(item.label);
      const bytes = this.#theirs.has(name) ? undefined : await this.#depot.get(item.label);
      if (bytes === undefined) continue;
      await this.#client.put(name, bytes);
      this.#theirs.set(name, item);
    }
  }
}

function asShortage(error: unknown): StorageError {
  if (error instanceof StorageError) return error;
  throw error;
}
