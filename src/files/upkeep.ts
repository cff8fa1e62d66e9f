// Gives disk space back: what no version needs, and what a cache has no room for.
import type { Hash } from '../base/crypto.ts';
import { reservedKey, reservedText } from '../machine/keys.ts';
import { type ContentId, rootOf, sizeOf } from './chunks/content.ts';
import { jsonRow } from './chunks/local-rows.ts';
import { repack, ship } from './chunks/repacking.ts';
import { Semaphore } from './concurrency.ts';
import type { History } from './history.ts';
import { claimKey, history as past, present } from './metadata/rows.ts';
import { isVersion } from './metadata/version.ts';
import { attempt, inGroups, type Parts } from './parts.ts';
import type { Reconciler } from './reconciler.ts';
import type { ReplicationPolicy } from './replication.ts';
import type { Collected } from './types.ts';

const collectEveryMs = 24 * 3_600_000;
/** A cache that is over its limit goes down to this much of it, so that it need not evict at every read. */
const lowWater = 0.9;
/** A pack is rewritten when this much of it is dead. */
const usualWaste = 0.25;
const noWaste = 1e-9;
const shipEveryMs = 10_000;

export class Upkeep {
  readonly #parts: Parts;
  readonly #history: History;
  readonly #reconciler: Reconciler;
  readonly #mutex = new Semaphore();
  #isCheckDue = false;
  #shippedAtMs: number;

  constructor(parts: Parts, history: History, reconciler: Reconciler) {
    this.#parts = parts;
    this.#history = history;
    this.#reconciler = reconciler;
    this.#shippedAtMs = parts.environment.steadyMs();
    parts.contentStore.chunks.onLoss = () => {
      this.#isCheckDue = true;
      reconciler.reconsider([]);
    };
  }

  get usedBytes(): number {
    let sum = 0;
    for (const { bytes } of this.#parts.contentStore.chunks.packSet.packs.values()) sum += bytes;
    return sum;
  }

  async runDueWork(replication: ReplicationPolicy): Promise<void> {
    const { contentStore, rows, environment } = this.#parts;
    if (this.#isCheckDue) {
      this.#isCheckDue = false;
      // Other contents may share the chunk that was lost.
      await contentStore.check(false);
    }
    const collectedAtMs = await rows.get<number>('setting', 'collected');
    if (collectedAtMs === undefined)
      await rows.write([jsonRow('setting', 'collected', environment.nowMs())]);
    else if (Math.abs(environment.nowMs() - collectedAtMs) > collectEveryMs)
      await this.collect(replication, usualWaste);
    await this.#mutex.run(() => this.#evict(replication));
    const endsPack = environment.steadyMs() - this.#shippedAtMs > shipEveryMs;
    if (endsPack) this.#shippedAtMs = environment.steadyMs();
    await this.ship(endsPack);
  }

  ship(endsPack: boolean): Promise<void> {
    return this.#mutex.run(() => ship(this.#parts.contentStore.chunks, { endsPack }));
  }

  repack(): Promise<void> {
    return this.#mutex.run(() => repack(this.#parts.contentStore.chunks, usualWaste));
  }

  /** Applies the retention and frees chunks. Those go only once the pruning has committed, which may take a second call. */
  collect(replication: ReplicationPolicy, waste: number = noWaste): Promise<Collected> {
    const { metadata, rows, environment } = this.#parts;
    return this.#mutex.run(async () => {
      const before = this.usedBytes;
      await metadata.refresh();
      const { versions, needed } = await this.#history.prune(replication);
      await this.#sweep(waste, async () => {
        const committed = await this.#committedContents();
        await metadata.refresh();
        const isClaimed = (content: ContentId): boolean =>
          committed.has(content) ||
          (metadata.claims.get(content)?.has(replication.membership.self) ?? false);
        // A fragment that is assigned to another member is needed only until its content has been rebuilt here.
        const isSpare = (content: ContentId): boolean =>
          [...(metadata.wholesOf.get(content)?.keys() ?? [])].every(
            (whole) => !this.#reconciler.wanted.has(whole),
          ) && metadata.wholesOf.has(content);
        return [...this.#parts.contentStore.contents.keys()].filter(
          (content) =>
            !isClaimed(content) &&
            !metadata.uses.has(content) &&
            (isSpare(content) || !(needed.has(content) || metadata.claims.has(content))),
        );
      });
      await rows.write([jsonRow('setting', 'collected', environment.nowMs())]);
      return { versions, freedBytes: Math.max(0, before - this.usedBytes) };
    });
  }

  /** The contents of every committed version, and those under this replica's committed claims. */
  async #committedContents(): Promise<Set<ContentId>> {
    const { db } = this.#parts;
    const contents = new Set<ContentId>();
    for await (const { value } of db.committed.list({ prefix: reservedKey(past) }))
      if (isVersion(value) && value.content) contents.add(value.content);
    const claims = { prefix: reservedKey(`${present}claim/`), keyEncoding: 'bytes' } as const;
    for await (const { key } of db.committed.list<unknown, Uint8Array>(claims)) {
      const [content = '', member] = reservedText(key).split('/').slice(-2);
      if (member === db.id) contents.add(content);
    }
    return contents;
  }

  /** Evicts the least recently used contents. One that this replica has claimed goes only once the release has committed. */
  async #evict(replication: ReplicationPolicy): Promise<void> {
    const { db, metadata, contentStore, cachePolicy } = this.#parts;
    while (cachePolicy.limitBytes !== undefined && this.usedBytes > cachePolicy.limitBytes) {
      let excess = this.usedBytes - lowWater * cachePolicy.limitBytes;
      const [releases, going]: [ReturnType<ReplicationPolicy['release']>[], ContentId[]] = [[], []];
      for (const [content, { isWhole }] of [...contentStore.contents].sort(
        ([, a], [, b]) => a.usedAtMs - b.usedAtMs,
      )) {
        const reliance = excess > 0 ? replication.relianceOf(content) : undefined;
        if (reliance === undefined) continue;
        const isClaimed = metadata.claims.get(content)?.has(db.id);
        if (isClaimed && !replication.mayWrite) continue;
        // A claim and its release that are both pending would look like no claim at all, and the
        // chunks would go. But the claim may be final elsewhere, and another may have relied on it.
        if (metadata.isClaimPending(content, db.id)) continue;
        excess -= isWhole ? sizeOf(content) : await this.#bytesHeldOf(content);
        if (isClaimed) releases.push(replication.release(content, reliance));
        else if (await this.#isSafeElsewhere(content, reliance)) going.push(content);
      }
      for (const group of inGroups(releases)) await attempt(this.#parts, group);
      if (going.length === 0) return;
      const count = contentStore.contents.size;
      await this.#sweep(1 - lowWater, async () => {
        await metadata.refresh();
        return going.filter((content) => !metadata.claims.get(content)?.has(db.id));
      });
      if (contentStore.contents.size >= count) return;
    }
  }

  async #bytesHeldOf(content: ContentId): Promise<number> {
    const { contentStore } = this.#parts;
    let bytes = 0;
    for await (const { hash, depth, size } of contentStore.branchesOf(content))
      if (depth === 0 && (await contentStore.chunks.has(hash))) bytes += size;
    return bytes;
  }

  async #isSafeElsewhere(content: ContentId, reliance: readonly Uint8Array[]): Promise<boolean> {
    const { db } = this.#parts;
    const snapshot = db.committed.snapshot({ prefix: reservedKey(present) });
    try {
      const [own, ...others] = await Promise.all(
        [claimKey(content, db.id), ...reliance].map((key) => snapshot.get(key)),
      );
      // Mutant eviction-before-final: value true
      return own === undefined && others.every((row) => row !== undefined);
    } finally {
      snapshot.close();
    }
  }

  /** Drops the contents that `choose` returns, except any that an upload is using meanwhile. */
  async #sweep(waste: number, choose: () => Promise<ContentId[]>): Promise<void> {
    const { contentStore } = this.#parts;
    await contentStore.chunks.sweep(async () => {
      const going = await choose();
      await contentStore.dropAll(
        going.filter((content) => !contentStore.chunks.isGuarded(rootOf(content).hash)),
      );
      const live = new Set<Hash>();
      for (const content of [...contentStore.contents.keys(), ...this.#reconciler.wanted])
        for await (const { hash } of contentStore.branchesOf(content)) live.add(hash);
      return live;
    });
    await repack(contentStore.chunks, waste);
  }
}
