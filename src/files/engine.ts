// Puts one replica's file machinery together, on whatever it is given to store things in.
import type { Database } from '../database/database.ts';
import type { Store } from '../storage/store.ts';
import { Catalog } from './catalog/catalog.ts';
import { ChunkStore } from './chunks/chunk-store.ts';
import { Holdings } from './chunks/holdings.ts';
import { LocalRows } from './chunks/local-rows.ts';
import { type ChunkPlace, isSealed, PackLibrary } from './chunks/pack-library.ts';
import { adoptUnknownPacks } from './chunks/tidying.ts';
import { companyOf } from './company.ts';
import { Custody } from './custody.ts';
import { Editor } from './editing.ts';
import { History } from './history.ts';
import { Hoard } from './hoard.ts';
import type { Parts } from './parts.ts';
import { isWithin } from './paths.ts';
import { Steward } from './steward.ts';
import { Fetcher } from './travel/fetcher.ts';
import { Freight } from './travel/freight.ts';
import { Tree } from './tree.ts';
import { Upkeep } from './upkeep.ts';

export interface FilePlace extends ChunkPlace {
  readonly index: Store;
}

export class Engine {
  readonly parts: Parts;
  readonly tree: Tree;
  readonly history: History;
  readonly editor: Editor;
  readonly steward: Steward;
  readonly fetcher: Fetcher;
  readonly freight: Freight;
  readonly upkeep: Upkeep;
  readonly #closing = new AbortController();
  readonly #work = new Set<Promise<unknown>>();

  private constructor(parts: Parts) {
    this.parts = parts;
    this.tree = new Tree(parts);
    this.history = new History(parts);
    this.editor = new Editor(parts, this.tree, this.history);
    this.steward = new Steward(parts);
    this.fetcher = new Fetcher(parts, this.steward);
    this.freight = new Freight(parts, this.steward, this.fetcher);
    this.upkeep = new Upkeep(parts, this.history, this.steward);
    this.steward.afterwards = (custody) => this.upkeep.whateverIsDue(custody);
    this.tree.showsOthersOffers = (path) =>
      !this.steward.locks.some((lock) => isWithin(path, lock.path));
  }

  static async open(db: Database, place: FilePlace): Promise<Engine> {
    const { environment } = db;
    const rows = new LocalRows(place.index);
    const chunks = new ChunkStore(new PackLibrary(place, rows, environment), rows);
    const [holdings, hoard] = [
      new Holdings(chunks, rows, environment),
      new Hoard(rows, environment),
    ];
    const catalog = new Catalog(db, environment);
    try {
      await Promise.all([chunks.library.load(), holdings.load(), hoard.load(), catalog.open()]);
      await adoptUnknownPacks(chunks, rows);
      const there = new Set((await place.packs.list()).map(({ name }) => name));
      const lost = [...chunks.library.packs.values()].filter(
        ({ name, bucket }) => !bucket && !there.has(name),
      );
      if (lost.length > 0) await chunks.forget(lost).then(() => holdings.check(false));
      const engine = new Engine({ db, environment, catalog, holdings, hoard, rows });
      if (place.isEncrypted && [...chunks.library.packs.keys()].some((name) => !isSealed(name)))
        await engine.upkeep.repack();
      engine.steward.reconsiderAll();
      return engine;
    } catch (error) {
      catalog.close();
      await chunks.close();
      await rows.close();
      throw error;
    }
  }

  /** Fires when the replica begins to close. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  async custody(): Promise<Custody> {
    return new Custody(this.parts, await companyOf(this.parts.db));
  }

  /** Has `close` wait for it. It should end soon after `closing` fires. */
  track<T>(work: Promise<T>): Promise<T> {
    const ended: Promise<unknown> = Promise.allSettled([work]).then(() => this.#work.delete(ended));
    this.#work.add(ended);
    return work;
  }

  async close(): Promise<void> {
    const { catalog, holdings, rows } = this.parts;
    this.#closing.abort();
    await this.fetcher.close();
    await Promise.all(this.#work);
    await this.steward.review().catch(() => {});
    await this.steward.close();
    // What cannot go to the bucket now stays on disk until it can.
    await this.upkeep.ship(true).catch(() => {});
    catalog.close();
    await holdings.chunks.close();
    await rows.close();
  }
}
