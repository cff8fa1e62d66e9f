// Puts one replica's file machinery together, on whatever it is given to store things in.

import type { Database } from '../database/database.ts';
import type { Store } from '../storage/store.ts';
import { CachePolicy } from './cache-policy.ts';
import { ChunkStore } from './chunks/chunk-store.ts';
import { ContentStore } from './chunks/content-store.ts';
import { LocalRows } from './chunks/local-rows.ts';
import { isSealed, PackSet, type PackStorage } from './chunks/pack-set.ts';
import { adoptUnknownPacks } from './chunks/repacking.ts';
import type { Semaphore } from './concurrency.ts';
import { Editor } from './editing.ts';
import type { FolderState } from './folder/state.ts';
import { History } from './history.ts';
import { membershipOf } from './membership.ts';
import { FileMetadata } from './metadata/metadata.ts';
import type { Parts } from './parts.ts';
import { isWithin } from './paths.ts';
import { Reconciler } from './reconciler.ts';
import { ReplicationPolicy } from './replication.ts';
import { Fetcher } from './transfer/fetcher.ts';
import { ParcelTransfer } from './transfer/parcel-transfer.ts';
import { Tree } from './tree.ts';
import { Upkeep } from './upkeep.ts';

export interface EngineStorage extends PackStorage {
  readonly index: Store;
}

export class Engine {
  readonly parts: Parts;
  readonly tree: Tree;
  readonly history: History;
  readonly editor: Editor;
  readonly reconciler: Reconciler;
  readonly fetcher: Fetcher;
  readonly parcelTransfer: ParcelTransfer;
  readonly upkeep: Upkeep;
  /** The folders that have been synced, by their real paths. */
  readonly folders: Map<string, Promise<{ state: FolderState; mutex: Semaphore }>> = new Map();
  readonly #closing = new AbortController();
  readonly #work = new Set<Promise<unknown>>();

  private constructor(parts: Parts) {
    this.parts = parts;
    this.tree = new Tree(parts);
    this.history = new History(parts);
    this.editor = new Editor(parts, this.tree, this.history);
    this.reconciler = new Reconciler(parts);
    this.fetcher = new Fetcher(parts, this.reconciler);
    this.parcelTransfer = new ParcelTransfer(parts, this.reconciler, this.fetcher);
    this.upkeep = new Upkeep(parts, this.history, this.reconciler);
    this.reconciler.afterReview = (replication) => this.upkeep.runDueWork(replication);
    this.tree.showsOthersOffers = (path) =>
      !this.reconciler.locks.some((lock) => isWithin(path, lock.path));
  }

  static async open(db: Database, storage: EngineStorage): Promise<Engine> {
    const { environment } = db;
    const rows = new LocalRows(storage.index);
    const chunks = new ChunkStore(new PackSet(storage, rows, environment), rows);
    const [contentStore, cachePolicy] = [
      new ContentStore(chunks, rows, environment),
      new CachePolicy(rows, environment),
    ];
    const metadata = new FileMetadata(db, environment);
    try {
      await Promise.all([
        chunks.packSet.load(),
        contentStore.load(),
        cachePolicy.load(),
        metadata.open(),
      ]);
      await adoptUnknownPacks(chunks, rows);
      const there = new Set((await storage.packs.list()).map(({ name }) => name));
      const lost = [...chunks.packSet.packs.values()].filter(
        ({ name, bucket }) => !bucket && !there.has(name),
      );
      if (lost.length > 0) await chunks.forget(lost).then(() => contentStore.check(false));
      const engine = new Engine({ db, environment, metadata, contentStore, cachePolicy, rows });
      if (storage.isEncrypted && [...chunks.packSet.packs.keys()].some((name) => !isSealed(name)))
        await engine.upkeep.repack();
      engine.reconciler.reconsiderAll();
      return engine;
    } catch (error) {
      metadata.close();
      await chunks.close();
      await rows.close();
      throw error;
    }
  }

  /** Fires when the replica begins to close. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  async replication(): Promise<ReplicationPolicy> {
    return new ReplicationPolicy(this.parts, await membershipOf(this.parts.db));
  }

  /** Makes `close` wait for `work`, which should end soon after `closing` fires. */
  track<T>(work: Promise<T>): Promise<T> {
    const ended: Promise<unknown> = Promise.allSettled([work]).then(() => this.#work.delete(ended));
    this.#work.add(ended);
    return work;
  }

  async close(): Promise<void> {
    const { metadata, contentStore, rows } = this.parts;
    this.#closing.abort();
    await this.fetcher.close();
    await Promise.all(this.#work);
    await this.reconciler.review().catch(() => {});
    await this.reconciler.close();
    // What cannot go to the bucket now stays on disk until it can.
    await this.upkeep.ship(true).catch(() => {});
    metadata.close();
    await contentStore.chunks.close();
    await rows.close();
  }
}
