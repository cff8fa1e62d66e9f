// Keeps the values that undecided transactions give their keys, within a bound on memory. A small
// patch of a large document makes a whole new value, so a run of them would otherwise keep every one.

import { equalBytes } from '../base/bytes.ts';
import { sha256 } from '../base/crypto.ts';
import type { Changes } from './feature.ts';
import type { StateKey } from './keys.ts';
import { isDataKey } from './keys.ts';
import type { PendingTransaction } from './pending.ts';
import { none } from './pending.ts';
import type { Version } from './versions.ts';
import { afterAll, Versions } from './versions.ts';

type PendingVersion = Version<PendingTransaction>;

/** Evicting less would free no more than its hash takes. */
const minEvictedBytes = 128;

const nothing = new Uint8Array();

export class VersionStore {
  readonly versions: Omit<Versions<PendingTransaction>, 'add' | 'remove'>;
  readonly #tree = new Versions<PendingTransaction>();
  readonly #budget: number;
  /** Oldest first. */
  readonly #superseded = new Set<PendingVersion>();
  /** Keys whose last version may now be one that was evicted. */
  readonly #exposed = new Set<StateKey>();
  #supersededBytes = 0;
  #heldBytes = 0;
  #evictedCount = 0;

  /** `budget` is for the values that a later write has replaced. One that arrives out of order may need them. */
  constructor(budget: number) {
    this.versions = this.#tree;
    this.#budget = budget;
  }

  /** The size of the values that are no part of any transaction's bytes. */
  get heldBytes(): number {
    return this.#heldBytes;
  }

  /** Whether `takeExposed` may have something to give. */
  get hasExposed(): boolean {
    return this.#exposed.size > 0;
  }

  /** Gives a transaction the versions of its latest run. Returns the keys whose values differ from those of the run before. */
  replace(pending: PendingTransaction, changes: Changes): StateKey[] {
    const versions: PendingVersion[] = [];
    const changed: StateKey[] = [];
    const unchanged = pending.versions.length > 0 ? new Set<StateKey>() : undefined;
    for (const version of pending.versions) {
      const value = changes.get(version.key);
      const isSame = hasValue(version, value);
      if (isSame) unchanged?.add(version.key);
      else if (value === undefined) changed.push(version.key);
      if (isSame && !version.evicted) {
        versions.push(version);
        changes.delete(version.key);
      } else this.#remove(version);
    }
    for (const [key, value] of changes) {
      versions.push(this.#add(pending, key, value));
      if (!unchanged?.has(key)) changed.push(key);
    }
    // An array grown by `push` has spare room, which adds up over a long backlog.
    pending.versions = versions.length === 0 ? none : versions.slice();
    return changed;
  }

  /** Drops the versions of a transaction that has been decided. */
  drop(pending: PendingTransaction): void {
    for (const version of pending.versions) this.#remove(version);
    pending.versions = none;
  }

  /** Evicts superseded values, oldest first, until they fit the budget. */
  evict(isNeeded: (writer: PendingTransaction) => boolean): void {
    if (this.#supersededBytes <= this.#budget) return;
    for (const version of this.#superseded) {
      const { key, at, value } = version;
      if (this.#supersededBytes <= this.#budget) return;
      if (isNeeded(at)) continue;
      if (this.#tree.firstAfter(key, at) === undefined) {
        this.#unlist(version);
        continue;
      }
      // Published views share the old object, and one of them may have it as the key's last version.
      const stub = { key, at, value: nothing, evicted: sha256(value as Uint8Array) };
      this.#remove(version);
      this.#tree.add(stub);
      this.#evictedCount++;
      at.versions = at.versions.map((one) => (one === version ? stub : one));
    }
  }

  /** The writers of evicted values that have become their keys' last. They must run again before anyone reads. */
  takeExposed(): PendingTransaction[] {
    const last = [...this.#exposed].map((key) => this.#tree.lastBefore(key, afterAll));
    this.#exposed.clear();
    return last.flatMap((version) => (version?.evicted ? version.at : []));
  }

  #add(at: PendingTransaction, key: StateKey, value: Uint8Array | null): PendingVersion {
    if (value === null || at.contains(value)) {
      const version = { key, at, value };
      this.#tree.add(version);
      return version;
    }
    const version = { key, at, value, heldBytes: value.length };
    this.#tree.add(version);
    this.#heldBytes += value.length;
    if (value.length < minEvictedBytes || !isDataKey(key)) return version;
    this.#list(this.#tree.lastBefore(key, at));
    if (this.#tree.firstAfter(key, at) !== undefined) this.#list(version);
    return version;
  }

  #remove(version: PendingVersion): void {
    this.#tree.remove(version);
    this.#heldBytes -= version.heldBytes ?? 0;
    if (version.evicted) this.#evictedCount--;
    if (version.heldBytes) this.#unlist(version);
    if (this.#evictedCount > 0 && !this.#tree.firstAfter(version.key, version.at))
      this.#exposed.add(version.key);
  }

  #list(version: PendingVersion | undefined): void {
    const bytes = version?.heldBytes ?? 0;
    if (!version || bytes < minEvictedBytes || this.#superseded.has(version)) return;
    this.#superseded.add(version);
    this.#supersededBytes += bytes;
  }

  #unlist(version: PendingVersion): void {
    if (this.#superseded.delete(version)) this.#supersededBytes -= version.heldBytes ?? 0;
  }
}

function hasValue(
  { value, evicted }: PendingVersion,
  other: Uint8Array | null | undefined,
): boolean {
  if (!value || !other) return value === other;
  return evicted ? sha256(other) === evicted : equalBytes(value, other);
}
