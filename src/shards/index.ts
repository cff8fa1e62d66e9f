// `quorate/shards`: many spaces under one root. See docs/shards.md.
import { InvalidInputError } from '../base/errors.ts';
import { Database } from '../database/database.ts';
import { shardService } from './attach.ts';
import { Shards } from './shards.ts';

export { shardLimits } from './limits.ts';
export type * from './types.ts';
export type { Shards };

/** The shards of this member's space. They close with the database. */
export async function openShards(db: Database): Promise<Shards> {
  if (!(db instanceof Database))
    throw new InvalidInputError('openShards() takes what create, join and open give.');
  db.replica.throwIfWitness();
  return new Shards(await shardService(db).start());
}
