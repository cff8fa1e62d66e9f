// Gives disk space back: what no version needs, and what a cache has no room for.
import type { Hash } from '../base/crypto.ts';
import { reservedKey, reservedText } from '../machine/keys.ts';
import { claimKey, history as past, present } from './catalog/rows.ts';
import { isVersion } from './catalog/version.ts';
import { type ContentId, rootOf, sizeOf } from './chunks/content.ts';
import { jsonRow } from './chunks/local-rows.ts';
import { repack, ship } from './chunks/tidying.ts';
import type { Custody } from './custody.ts';
import type { History } from './history.ts';
import { attempt, inGroups, type Parts } from './parts.ts';
import { Allowance } from './pool.ts';
import type { Steward } from './steward.ts';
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
  readonly #steward: Steward;
  readonly #turns = new Allowance();
  #isCheckDue = false;
  #shippedAtMs: number;

  constructor(parts: Parts, history: History, steward: Steward) {
    this.#parts = parts;
    this.#history = history;
    this.#steward = steward;
    this.#shippedAtMs = parts.environment.steadyMs();
    parts.holdings.chunks.onLoss = () => {
      this.#isCheckDue = true;
      steward.reconsider([]);
    };
  }

  get usedBytes(): number {
    let sum = 0;
    for (const { bytes } of this.#parts.holdings.chunks.library.packs.values()) sum += bytes;
    return sum;
  }

  async whateverIsDue(custody: Custody): Promise<void> {
    const { holdings, rows, environment } = this.#parts;
    if (this.#isCheckDue) {
      this.#isCheckDue = false;
      // Other contents may share the chunk that was lost.
      await holdings.check(false);
    }
    const collectedAtMs = await rows.get<number>('setting', 'collected');
    if (collectedAtMs === undefined)
      await rows.write([jsonRow('setting', 'collected', environment.nowMs())]);
    else if (Math.abs(environment.nowMs() - collectedAtMs) > collectEveryMs)
      await this.collect(custody, usualWaste);
    await this.#turns.run(() => this.#evict(custody));
    const endsPack = environment.steadyMs() - this.#shippedAtMs > shipEveryMs;
    if (endsPack) this.#shippedAtMs = environment.steadyMs();
    await this.ship(endsPack);
  }

  ship(endsPack: boolean): Promise<void> {
    return this.#turns.run(() => ship(this.#parts.holdings.chunks, { endsPack }));
  }

  repack(): Promise<void> {
    return this.#turns.run(() => repack(this.#parts.holdings.chunks, usualWaste));
  }

  /** Chunks go only once the pruning is final, so with others to convince it takes a second call. */
  collect(custody: Custody, waste: number = noWaste): Promise<Collected> {
    const { catalog, rows, environment } = this.#parts;
    return this.#turns.run(async () => {
      const before = this.usedBytes;
      await catalog.refresh();
      const { versions, needed } = await this.#history.prune(custody);
      await this.#sweep(waste, async () => {
        const committed = await this.#committedContents();
        await catalog.refresh();
        const isClaimed = (content: ContentId): boolean =>
          committed.has(content) ||
          (catalog.claims.get(content)?.has(custody.company.self) ?? false);
        // Another's fragment is of use only until the content has been put together.
        const isSpare = (content: ContentId): boolean =>
          [...(catalog.wholesOf.get(content)?.keys() ?? [])].every(
            (whole) => !this.#steward.wanted.has(whole),
          ) && catalog.wholesOf.has(content);
        return [...this.#parts.holdings.contents.keys()].filter(
          (content) =>
            !isClaimed(content) &&
            !catalog.uses.has(content) &&
            (isSpare(content) || !(needed.has(content) || catalog.claims.has(content))),
        );
      });
      await rows.write([jsonRow('setting', 'collected', environment.nowMs())]);
      return { versions, freedBytes: Math.max(0, before - this.usedBytes) };
    });
  }

  /** Those of every version that is final, and those that this replica's final claims are on. */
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

  /** The least lately used go first. One that this replica has claimed goes when the release of that is final. */
  async #evict(custody: Custody): Promise<void> {
    const { db, catalog, holdings, hoard } = this.#parts;
    while (hoard.limitBytes !== undefined && this.usedBytes > hoard.limitBytes) {
      let excess = this.usedBytes - lowWater * hoard.limitBytes;
      const [releases, going]: [ReturnType<Custody['release']>[], ContentId[]] = [[], []];
      for (const [content, { isWhole }] of [...holdings.contents].sort(
        ([, a], [, b]) => a.usedAtMs - b.usedAtMs,
      )) {
        const reliance = excess > 0 ? custody.relianceOf(content) : undefined;
        if (reliance === undefined) continue;
        const isClaimed = catalog.claims.get(content)?.has(db.id);
        if (isClaimed && !custody.mayWrite) continue;
        excess -= isWhole ? sizeOf(content) : await this.#bytesHeldOf(content);
        if (isClaimed) releases.push(custody.release(content, reliance));
        else if (await this.#isSafeElsewhere(content, reliance)) going.push(content);
      }
      for (const group of inGroups(releases)) await attempt(this.#parts, group);
      if (going.length === 0) return;
      const count = holdings.contents.size;
      await this.#sweep(1 - lowWater, async () => {
        await catalog.refresh();
        return going.filter((content) => !catalog.claims.get(content)?.has(db.id));
      });
      if (holdings.contents.size >= count) return;
    }
  }

  async #bytesHeldOf(content: ContentId): Promise<number> {
    const { holdings } = this.#parts;
    let bytes = 0;
    for await (const { hash, depth, size } of holdings.branchesOf(content))
      if (depth === 0 && (await holdings.chunks.has(hash))) bytes += size;
    return bytes;
  }

  async #isSafeElsewhere(content: ContentId, reliance: readonly Uint8Array[]): Promise<boolean> {
    const { db } = this.#parts;
    const snapshot = db.committed.snapshot({ prefix: reservedKey(present) });
    try {
      const [own, ...others] = await Promise.all(
        [claimKey(content, db.id), ...reliance].map((key) => snapshot.get(key)),
      );
      return own === undefined && others.every((row) => row !== undefined);
    } finally {
      snapshot.close();
    }
  }

  /** `choose` gives the contents to drop. Any that an upload has in hand meanwhile is spared. */
  async #sweep(waste: number, choose: () => Promise<ContentId[]>): Promise<void> {
    const { holdings } = this.#parts;
    await holdings.chunks.sweep(async () => {
      const going = await choose();
      await holdings.dropAll(
        going.filter((content) => !holdings.chunks.isShielded(rootOf(content).hash)),
      );
      const live = new Set<Hash>();
      for (const content of [...holdings.contents.keys(), ...this.#steward.wanted])
        for await (const { hash } of holdings.branchesOf(content)) live.add(hash);
      return live;
    });
    await repack(holdings.chunks, waste);
  }
}
