// Members with shards, in one process and on real sockets.
import { vi } from 'vitest';
import type { Connection, Database } from '../../src/index.ts';
import { openShards, type ShardTarget } from '../../src/shards/index.ts';
import { workspace } from './spaces.ts';

export const eventually = <T>(check: () => T | Promise<T>, timeout = 20_000) =>
  vi.waitFor(check, { timeout, interval: 20 });

/** The first is the root's only voter, and the hub of a star: the others reach each other through it. */
export async function chain<const Names extends string[]>(names: Names) {
  const place = workspace();
  const [first, ...rest] = names as string[];
  const hub = await place.create(first as string);
  const { address } = await hub.listen({ port: 0 });
  const members = [hub];
  for (const name of rest) members.push(await place.join(name, hub, { weight: 0 }));
  const lines = new Map<Database, Connection>();
  const plugIn = (db: Database) => void lines.set(db, db.connect(address));
  for (const db of members.slice(1)) plugIn(db);
  const shards = await openShards(hub);
  return {
    place,
    address,
    shards,
    members: members as { [Index in keyof Names]: Database },
    plugIn,
    async unplug(...some: Database[]) {
      for (const db of some) await lines.get(db)?.close();
    },
    split: async (prefix: string, target: ShardTarget) =>
      (await shards.split(prefix, target)).wait(),
    move: async (prefix: string, target: ShardTarget) => (await shards.move(prefix, target)).wait(),
  };
}

export const final = async (writing: Promise<{ outcome: Promise<unknown> }>) =>
  (await writing).outcome;
