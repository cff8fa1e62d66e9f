import { InvalidInputError } from '../base/errors.ts';
import { quoted } from '../base/words.ts';
import { parseText } from '../database/options.ts';
import { parseInteger } from '../machine/fields.ts';
import { jsonRow } from './chunks/local-rows.ts';
import { adoptUnknownPacks } from './chunks/repacking.ts';
import type { Engine } from './engine.ts';
import { parsePath } from './paths.ts';
import type { CacheInfo, Collected } from './types.ts';

/** What one replica keeps of the files, and where. None of it concerns the other members. */
export class FileStorage {
  readonly #engine: Engine;

  /** @internal */
  constructor(engine: Engine) {
    this.#engine = engine;
  }

  async info(): Promise<CacheInfo> {
    const { parts, reconciler, upkeep } = this.#engine;
    const { limitBytes = null, pins } = parts.cachePolicy;
    // One review may release claims, and the next evict.
    await reconciler.review().then(reconciler.review);
    return {
      limitBytes,
      usedBytes: upkeep.usedBytes,
      pins: [...pins],
      bucket: parts.contentStore.chunks.packSet.bucket ?? null,
    };
  }

  /** With a limit, this replica keeps only what is pinned or was lately used, and fetches the rest when it is read. */
  async setLimit(limitBytes: number | null): Promise<CacheInfo> {
    await this.#engine.parts.cachePolicy.setLimit(
      limitBytes === null ? undefined : parseInteger(limitBytes, 'The limit', 0),
    );
    return this.#changed();
  }

  /** The path, and all beneath it, is kept here whatever the limit. */
  async pin(path: string): Promise<CacheInfo> {
    const { cachePolicy } = this.#engine.parts;
    await cachePolicy.setPins([...cachePolicy.pins, parsePath(path)]);
    return this.#changed();
  }

  async unpin(path: string): Promise<CacheInfo> {
    const { cachePolicy } = this.#engine.parts;
    const at = parsePath(path);
    if (!cachePolicy.pins.includes(at))
      throw new InvalidInputError(`${quoted(at || '/')} is not pinned.`);
    await cachePolicy.setPins(cachePolicy.pins.filter((pin) => pin !== at));
    return this.#changed();
  }

  /** Moves the chunks, sealed, to `s3://BUCKET/PREFIX`, or with null back to the disk. */
  async setBucket(address: string | null): Promise<CacheInfo> {
    const { parts, upkeep } = this.#engine;
    const { chunks } = parts.contentStore;
    const { bucketAddressFor } = await import('./chunks/bucket.ts');
    const bucket =
      address === null
        ? undefined
        : bucketAddressFor(parseText(address, 'The bucket'), parts.db.id);
    // It fails here if the bucket cannot be used.
    if (bucket !== undefined) await adoptUnknownPacks(chunks, parts.rows, bucket);
    await parts.rows.write([jsonRow('setting', 'bucket', bucket)]);
    chunks.packSet.bucket = bucket;
    await upkeep.repack();
    await upkeep.ship(true);
    return this.#changed();
  }

  /** Applies the retention now, and frees the chunks that no version needs. It also runs by itself, daily. */
  async collect(): Promise<Collected> {
    const { reconciler, upkeep } = this.#engine;
    await reconciler.review();
    return upkeep.collect(await this.#engine.replication());
  }

  /** Reads every chunk. Gives the paths that had a damaged one, and that the next sync will mend; and how many contents should be here, and are not. */
  async verify(): Promise<{ contents: number; damaged: number; paths: string[]; awaited: number }> {
    const { parts, reconciler } = this.#engine;
    const contents = parts.contentStore.contents.size;
    const broken = await parts.contentStore.check(true);
    await reconciler.review();
    const paths = broken.flatMap((content) => [
      ...(parts.metadata.uses.get(content)?.keys() ?? []),
    ]);
    return {
      contents,
      damaged: broken.length,
      paths: paths.sort(),
      awaited: reconciler.wanted.size,
    };
  }

  #changed(): Promise<CacheInfo> {
    this.#engine.reconciler.reconsiderAll();
    return this.info();
  }
}
