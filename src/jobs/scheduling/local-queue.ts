// One worker's cores, memory and disk, and who waits for them. Nothing else hands them out, so they are never overcommitted.
// Backfilling follows Jaehwan Lee: a job may pass the first in line only if it has itself been passed as
// often. So it needs no estimate of how long jobs run, and the first is passed a bounded number of times.
import { isWithin, noResources, plus, resourceNames } from './fit.ts';
import type { Load, Resources } from './types.ts';

export interface Entry {
  readonly id: string;
  readonly order: number;
  readonly needs: Resources;
  /** How often it has been passed, here or in an earlier queue. */
  bypassed: number;
  /** Its resources are set aside from now until it is removed. */
  onGranted(): void;
  /** If it has this, an older entry may take its resources, unless it is pinned. It then waits again. */
  onRevoked?(): void;
}

const isBefore = (a: Entry, b: Entry): boolean =>
  a.order < b.order || (a.order === b.order && a.id < b.id);

/** How far down the line a job is looked for, so that a long one costs no more. */
export const maxLookAhead = 64;

/** Lower is better: the worker ends up full, and evenly so. */
export function packingScore(needs: Resources, free: Resources, capacity: Resources): number {
  const shares = resourceNames
    .filter((name) => capacity[name] > 0)
    .map((name) => 1 - (free[name] - needs[name]) / capacity[name]);
  const mean = shares.reduce((sum, share) => sum + share, 0) / shares.length;
  return mean > 0 ? (Math.max(...shares) / mean) * (1 - mean) : 1;
}

export class LocalQueue {
  /** Called once after any change. */
  onChange: () => void = () => {};
  readonly capacity: Resources;
  readonly #backfills: boolean;
  readonly #waiting: Entry[] = [];
  readonly #granted = new Map<string, Entry>();
  readonly #pinned = new Set<string>();
  #free: Resources;
  #demand = noResources;
  #isPumping = false;

  constructor(capacity: Resources, { backfills = true }: { backfills?: boolean } = {}) {
    this.capacity = plus(noResources, capacity);
    this.#free = this.capacity;
    this.#backfills = backfills;
  }

  get load(): Load {
    return {
      waiting: this.#waiting.length,
      running: this.#granted.size,
      free: this.#free,
      demand: this.#demand,
    };
  }

  /** Oldest first. */
  get waiting(): readonly Entry[] {
    return this.#waiting;
  }

  isGranted(id: string): boolean {
    return this.#granted.has(id);
  }

  /** Whether such an entry would get its resources at once. */
  wouldStart({ needs, bypassed }: Pick<Entry, 'needs' | 'bypassed'>): boolean {
    // Mutant oversized-backfill: skip
    if (!isWithin(needs, this.#free)) return false;
    const [first] = this.#waiting;
    return !first || (this.#backfills && bypassed >= first.bypassed);
  }

  /** The entry must fit the worker, and its id must be new to this queue. */
  add(entry: Entry): void {
    this.#enqueue(entry);
    this.#pump();
  }

  /** Removes an entry, whether it is waiting or has its resources. */
  remove(id: string): void {
    const granted = this.#granted.get(id);
    const at = granted ? -1 : this.#waiting.findIndex((entry) => entry.id === id);
    if (granted) this.#takeBack(granted);
    else if (at >= 0) this.#dequeue(at);
    else return;
    this.#pump();
  }

  /** Raises a waiting entry's count in place: while it was out of the line, any could pass it. */
  credit(entry: Entry, bypassed: number): void {
    if (bypassed <= entry.bypassed) return;
    entry.bypassed = bypassed;
    this.#pump();
  }

  /** False if it does not have its resources. */
  pin(id: string): boolean {
    if (this.#granted.has(id)) this.#pinned.add(id);
    return this.#pinned.has(id);
  }

  unpin(id: string): void {
    if (this.#pinned.delete(id)) this.#pump();
  }

  #enqueue(entry: Entry): void {
    this.#waiting.splice(
      this.#waiting.findLastIndex((other) => isBefore(other, entry)) + 1,
      0,
      entry,
    );
    this.#demand = plus(this.#demand, entry.needs);
  }

  #dequeue(at: number): Entry {
    const [entry] = this.#waiting.splice(at, 1) as [Entry];
    this.#demand = this.#waiting.length > 0 ? plus(this.#demand, entry.needs, -1) : noResources;
    return entry;
  }

  #takeBack({ id, needs }: Entry): void {
    this.#granted.delete(id);
    this.#pinned.delete(id);
    // Sums of fractions drift, and a job that needs the whole worker would then never start.
    this.#free = this.#granted.size > 0 ? plus(this.#free, needs) : this.capacity;
  }

  /** Grants and revokes until nothing changes. The entries' callbacks may re-enter the queue. */
  #pump(): void {
    if (this.#isPumping) return;
    this.#isPumping = true;
    try {
      while (this.#waiting.length > 0 && (this.#grantNext() || this.#revokeOne()));
    } finally {
      this.#isPumping = false;
    }
    this.onChange();
  }

  #grantNext(): boolean {
    const at = this.#next();
    if (at === undefined) return false;
    for (const passed of this.#waiting.slice(0, at)) passed.bypassed++;
    const entry = this.#dequeue(at);
    this.#granted.set(entry.id, entry);
    this.#free = plus(this.#free, entry.needs, -1);
    entry.onGranted();
    return true;
  }

  #next(): number | undefined {
    const first = this.#waiting[0] as Entry;
    if (isWithin(first.needs, this.#free)) return 0;
    if (!this.#backfills || this.#victim()) return undefined;
    let best: { at: number; score: number } | undefined;
    for (const [at, entry] of this.#waiting.slice(0, maxLookAhead).entries()) {
      if (!this.wouldStart(entry)) continue;
      const score = packingScore(entry.needs, this.#free, this.capacity);
      if (!best || score < best.score) best = { at, score };
    }
    return best?.at;
  }

  /** The youngest revocable entry, if revoking all of them would let the first in line start. */
  #victim(): Entry | undefined {
    const first = this.#waiting[0] as Entry;
    const revocable = [...this.#granted.values()].filter(
      (entry) => entry.onRevoked && !this.#pinned.has(entry.id) && isBefore(first, entry),
    );
    const room = revocable.reduce((sum, { needs }) => plus(sum, needs), this.#free);
    return isWithin(first.needs, room)
      ? revocable.sort((a, b) => (isBefore(a, b) ? 1 : -1))[0]
      : undefined;
  }

  #revokeOne(): boolean {
    const victim = this.#victim();
    if (victim === undefined) return false;
    this.#takeBack(victim);
    this.#enqueue(victim);
    victim.onRevoked?.();
    return true;
  }
}
