import type { ByteString } from '../base/bytes.ts';
import { InvalidInputError, LimitError } from '../base/errors.ts';
import { describeInput } from '../base/words.ts';
import type { FeedId } from '../consensus/ids.ts';
import { parseOptions, parseText } from '../database/options.ts';
import type { Abortable } from '../database/types.ts';
import { parseFlag, parseInteger } from '../machine/fields.ts';
import { type Key, keyBytesOf, parseKey, parsePrefix } from '../machine/keys.ts';
import { decodeValue, encodeValue, isPlainObject, type Value } from '../machine/value.ts';
import type { Engine } from './engine.ts';
import { shardLimits } from './limits.ts';
import { listShards, shownPrefix } from './listing.ts';
import type { Where } from './locator.ts';
import { rootId } from './map/map.ts';
import { rangeOfPrefix } from './map/ranges.ts';
import { cancel, finishAll, recover } from './recovery.ts';
import { changeOf, parseTarget, request, requireAdmin } from './requests.ts';
import { parsePattern } from './routing/pattern.ts';
import type { NodePlacement } from './routing/router.ts';
import type {
  Location,
  RecoverShardOptions,
  SearchOptions,
  SearchResult,
  ShardChange,
  ShardList,
  ShardTarget,
} from './types.ts';

type AnyTarget = { voters?: unknown; name?: unknown; to?: unknown };

const maxPrefixBytes = 256;
const maxWhereFields = 16;
const defaultFollowMs = 30_000;

function parseShardPrefix(given: unknown): ByteString {
  const prefix = keyBytesOf(parsePrefix(given, 'The prefix'));
  if (prefix.length > maxPrefixBytes)
    throw new LimitError(`A shard's prefix may have at most ${maxPrefixBytes} bytes.`);
  if (rangeOfPrefix(prefix) === undefined)
    throw new InvalidInputError('Reserved keys stay in the root.');
  return prefix;
}

/**
 * Says which members keep which keys. The database's own calls need none of this: they reach every key wherever it is.
 *
 * @example
 * const shards = await openShards(db);
 * const change = await shards.split('leith/', { voters: ['till-1', 'till-2', 'office'], name: 'leith' });
 * await change.wait();
 */
export class Shards {
  readonly #engine: Engine;

  /** @internal */
  constructor(engine: Engine) {
    this.#engine = engine;
  }

  /** Gives the keys under a prefix to a shard, but for those under a longer prefix that is in the map. */
  split(prefix: Key, target: ShardTarget): Promise<ShardChange> {
    return this.#handOver('split', prefix, target);
  }

  /** Gives a prefix that is in the map to another shard. This is also how its voters are changed. */
  move(prefix: Key, target: ShardTarget): Promise<ShardChange> {
    return this.#handOver('move', prefix, target);
  }

  /** Takes a prefix off the map. Its keys go to the shard that has those around them. */
  async merge(prefix: Key): Promise<ShardChange> {
    const wanted = { kind: 'merge', prefix: parseShardPrefix(prefix) } as const;
    await requireAdmin(this.#engine);
    return request(this.#engine, wanted);
  }

  /** Lets a prefix that is in the map move to the shard whose voters use it. `false` ends that. */
  async follow(prefix: Key, options?: false | { everyMs?: number }): Promise<ShardChange> {
    const { everyMs = defaultFollowMs } = parseOptions(options || undefined, 'follow', ['everyMs']);
    const followMs =
      options === false ? undefined : parseInteger(everyMs, 'everyMs', 500, 7 * 86_400_000);
    const wanted = { kind: 'follow', prefix: parseShardPrefix(prefix), followMs } as const;
    await requireAdmin(this.#engine);
    return request(this.#engine, wanted);
  }

  /** A request by its id, from any member. */
  change(id: string): ShardChange {
    return changeOf(this.#engine, parseText(id, 'The id'));
  }

  /** Drops the requests that wait, and the change under way if it has sealed nothing yet. Gives how many. */
  async cancel(options?: Abortable): Promise<number> {
    const { signal } = parseOptions(options, 'cancel', ['signal']);
    await requireAdmin(this.#engine);
    return this.#engine.during(undefined, (deadline) => cancel(this.#engine, deadline), signal);
  }

  /** For a shard whose quorum is gone for good. Its keys go to another, as one voter has them. What only the others have is lost. */
  async recover(name: string, options: RecoverShardOptions): Promise<ShardChange> {
    const given = parseOptions(options as Partial<RecoverShardOptions> & AnyTarget, 'recover', [
      'voters',
      'name',
      'to',
      'confirm',
      'empty',
      'signal',
    ]);
    if (given.confirm !== true)
      throw new InvalidInputError(
        "Recovery loses whatever only the shard's absent voters have. Pass { confirm: true } to go ahead.",
      );
    await requireAdmin(this.#engine);
    const target = await parseTarget(this.#engine, given);
    const settings = { empty: parseFlag(given.empty, 'empty'), signal: given.signal };
    return recover(
      this.#engine,
      parseText(name, "The shard's name").normalize('NFC'),
      target,
      settings,
    );
  }

  /** Ends every open transaction across shards now, as the voters would within seconds. Gives how many. */
  async finish(options?: Abortable): Promise<number> {
    const { signal } = parseOptions(options, 'finish', ['signal']);
    return this.#engine.during(undefined, (deadline) => finishAll(this.#engine, deadline), signal);
  }

  list(): Promise<ShardList> {
    return listShards(this.#engine);
  }

  /** Asks along the tree of shards who owns a key. The answer may be newer than this member's map. */
  async locate(key: Key, options?: Abortable): Promise<Location> {
    const { signal } = parseOptions(options, 'locate', ['signal']);
    const wanted = keyBytesOf(parseKey(key));
    const { locator, dispatcher } = this.#engine;
    const { shard } = locator.placeOver(wanted);
    // Says which shard is out of reach, if one is.
    await this.#engine.during(
      undefined,
      (deadline) => dispatcher.on(Number(shard), deadline, async () => {}),
      signal,
    );
    const { place, hops } = await locator.router.lookup(wanted, signal);
    return { ...this.#describe(place), hops };
  }

  /**
   * The committed keys that match a pattern, from every shard that could have one. It does not fail for a shard out of reach.
   *
   * @example
   * const { entries, complete, missing } = await shards.search('shop/{leith,perth}/stock/**', { where: { low: true } });
   */
  async search<V = Value>(pattern: string, options?: SearchOptions): Promise<SearchResult<V>> {
    const given = parseOptions(options, 'search', ['where', 'limit', 'timeoutMs', 'signal']);
    const { literalPrefix } = parsePattern(parseText(pattern, 'The pattern'));
    const limit = parseInteger(given.limit ?? 1_000, 'limit', 1, shardLimits.maxSearchHits);
    const timeoutMs = parseInteger(
      given.timeoutMs ?? shardLimits.defaultTimeoutMs,
      'timeoutMs',
      1,
      3_600_000,
    );
    const query = { pattern, limit, where: parseWhere(given.where) };
    const { locator } = this.#engine;
    await this.#engine.readMap();
    await locator.review();
    const settings = { timeoutMs, signal: given.signal, known: locator.places };
    const found = await locator.search.run(locator.placeOver(literalPrefix), query, settings);
    return {
      entries: found.hits.map(([key, value]) => ({
        key: shownPrefix(key),
        value: decodeValue(value) as V,
      })),
      complete: found.isComplete,
      more: found.hasMore,
      missing: found.missing.map((place) => this.#describe(place)),
    };
  }

  async #handOver(kind: 'split' | 'move', given: Key, to: ShardTarget): Promise<ShardChange> {
    const prefix = parseShardPrefix(given);
    const options = parseOptions(to as AnyTarget, kind, ['voters', 'name', 'to']);
    await requireAdmin(this.#engine);
    return request(this.#engine, {
      kind,
      prefix,
      target: await parseTarget(this.#engine, options),
    });
  }

  #describe({ shard, prefix, owners }: NodePlacement): Omit<Location, 'hops'> {
    const { mapCache, root } = this.#engine;
    return {
      shard: mapCache.shard(Number(shard))?.name ?? `shard-${shard}`,
      prefix: shownPrefix(prefix),
      voters: Number(shard) === rootId ? [] : owners.map((id) => root.replica.nameOf(id as FeedId)),
    };
  }
}

function parseWhere(given: unknown = {}): Where {
  if (!isPlainObject(given))
    throw new InvalidInputError(
      `"where" must be an object of fields and values, not ${describeInput(given)}.`,
    );
  const fields = Object.entries(given);
  if (fields.length > maxWhereFields)
    throw new LimitError(`"where" may have at most ${maxWhereFields} fields.`);
  return fields.map(([field, value]) => [field, encodeValue(value, `where.${field}`)]);
}
