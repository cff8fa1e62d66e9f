// Moves a prefix that is set to follow its users to the shard whose voters use it most.

import type { ByteString } from '../../base/bytes.ts';
import { keyBytesOf } from '../../machine/keys.ts';
import type { ShardContext } from '../context.ts';
import type { Dispatcher } from '../dispatcher.ts';
import {
  type Entry,
  entryOver,
  isDraining,
  type Shard,
  type ShardMap,
  shardOf,
} from '../map/map.ts';
import type { Piece } from '../map/map-cache.ts';
import { planned } from '../map/planning.ts';
import { Stagger } from './stagger.ts';

interface Dependencies extends ShardContext {
  readonly dispatcher: Dispatcher;
}

/** A period with fewer uses is too small a sample to move keys on. */
const minUses = 20;
/** A move needs the same answer in this many periods in a row, so that keys do not go to and fro. */
const periodsToAgree = 2;
const askForMs = 2_000;

/** The shard whose voters made at least two thirds of the uses, if the owner's made under a third. */
export function betterOwner(
  map: ShardMap,
  entry: Entry,
  uses: ReadonlyMap<string, number>,
): Shard | undefined {
  const total = [...uses.values()].reduce((sum, count) => sum + count, 0);
  const shareOf = ({ voters }: Shard): number =>
    voters.reduce((sum, { id }) => sum + (uses.get(id) ?? 0), 0) / total;
  if (total < minUses || shareOf(shardOf(map, entry.shard) as Shard) >= 1 / 3) return undefined;
  return map.shards
    .filter((shard) => !shard.lost && !isDraining(map, shard.id) && shareOf(shard) >= 2 / 3)
    .sort((a, b) => shareOf(b) - shareOf(a))[0];
}

export class Locality {
  readonly #engine: Dependencies;
  readonly #stagger: Stagger;
  /** This member's uses of each prefix, since they were last collected. */
  readonly #uses = new Map<ByteString, number>();
  readonly #verdicts = new Map<ByteString, { atMs: number; shard?: number; periods: number }>();
  #followed: { of: readonly Entry[]; entries: Entry[] } = { of: [], entries: [] };

  constructor(engine: Dependencies) {
    this.#engine = engine;
    this.#stagger = new Stagger(engine);
  }

  count(pieces: readonly Piece[]): void {
    if (this.#entries.length === 0) return;
    for (const { range } of pieces) {
      const { prefix, followMs } = entryOver(
        this.#engine.mapCache.map.entries,
        keyBytesOf(range.gte),
      );
      if (followMs) this.#uses.set(prefix, (this.#uses.get(prefix) ?? 0) + 1);
    }
  }

  takeUses(prefix: ByteString): number {
    const uses = this.#uses.get(prefix) ?? 0;
    this.#uses.delete(prefix);
    return uses;
  }

  async reconcile(): Promise<void> {
    const { mapCache, environment } = this.#engine;
    for (const entry of this.#entries) {
      const { prefix, followMs = 0 } = entry;
      const owner = mapCache.shard(entry.shard) as Shard;
      const last = this.#verdicts.get(prefix);
      if (mapCache.map.change || this.#stagger.rankAmong([owner]) !== 0)
        this.#verdicts.delete(prefix);
      else if (!last || environment.steadyMs() - last.atMs >= followMs) {
        const uses = await this.#usesOf(prefix);
        // What was counted before the first period is of unknown age.
        const better = last && betterOwner(mapCache.map, entry, uses);
        const periods = better ? (last.shard === better.id ? last.periods + 1 : 1) : 0;
        this.#verdicts.set(prefix, { atMs: environment.steadyMs(), shard: better?.id, periods });
        if (better && periods >= periodsToAgree) await this.#move(entry, better);
      }
    }
  }

  get #entries(): Entry[] {
    const { entries } = this.#engine.mapCache.map;
    if (this.#followed.of !== entries)
      this.#followed = { of: entries, entries: entries.filter(({ followMs }) => followMs) };
    return this.#followed.entries;
  }

  async #usesOf(prefix: ByteString): Promise<Map<string, number>> {
    const { mesh, dispatcher, self } = this.#engine;
    const ask = async (member: string): Promise<[string, number]> => [
      member,
      member === self
        ? this.takeUses(prefix)
        : await this.#engine
            .during(askForMs, (deadline) =>
              dispatcher.clientFor(member).call<number>('uses', prefix, deadline),
            )
            .catch(() => 0),
    ];
    return new Map(await Promise.all(mesh.reachable.map(ask)));
  }

  #move({ prefix, shard }: Entry, { name }: Shard): Promise<unknown> {
    return this.#engine.proposeMap((map) => {
      const now = entryOver(map.entries, prefix);
      if (map.change || now.prefix !== prefix || now.shard !== shard || !now.followMs)
        return undefined;
      return planned(map, `follow-${map.epoch + 1}`, {
        kind: 'move',
        prefix,
        target: { to: name },
      });
    });
  }
}
