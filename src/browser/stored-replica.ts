// Makes and opens the replica in an IndexedDB database. The caller holds its lock.

import { Signer, seedBytes } from '../base/crypto.ts';
import { systemEnvironment } from '../base/environment.ts';
import { DirectoryInUseError, NoReplicaError, VersionError } from '../base/errors.ts';
import { quoted } from '../base/words.ts';
import type { SpaceId } from '../consensus/ids.ts';
import { type Genesis, spaceIdOf } from '../consensus/records.ts';
import { type JoinTarget, joinSpace } from '../database/join.ts';
import { Runtime } from '../database/runtime.ts';
import { allState } from '../machine/keys.ts';
import { makeGenesis } from '../replica/joining.ts';
import { Replica } from '../replica/replica.ts';
import { withKeyFilter } from '../storage/key-filter.ts';
import type { Joining } from '../sync/greeting.ts';
import {
  beginWriting,
  deleteDatabase,
  endOf,
  metaStore,
  openDatabase,
  resultOf,
} from './indexed-db.ts';
import { IndexedStore } from './indexed-store.ts';

const format = 1;
const identityKey = 'identity';
/** A read costs far more here than in LevelDB, so the filter of absent keys is built after fewer misses. */
const filterSize = { capacity: 500_000, missesPerScan: 50 };

interface Identity {
  readonly format: number;
  readonly space: SpaceId;
  readonly seed: Uint8Array;
}

const isMember = ({ log, self }: Replica): boolean => log.heads.has(self);

/** `fresh` is the identity to take if there is none yet. */
async function openRuntime(
  name: string,
  fresh?: Omit<Identity, 'format'>,
): Promise<Runtime | undefined> {
  const database = await openDatabase(name);
  try {
    const meta = database.transaction(metaStore).objectStore(metaStore);
    let identity = await resultOf<Identity | undefined>(meta.get(identityKey));
    if (identity === undefined && fresh !== undefined) {
      identity = { format, ...fresh };
      const transaction = beginWriting(database);
      transaction.objectStore(metaStore).put(identity, identityKey);
      await endOf(transaction);
    }
    if (identity === undefined) return void database.close();
    if (identity.format > format)
      throw new VersionError(
        `The replica ${quoted(name)} was made by a newer Quorate. Load the page again.`,
      );
    const { space, seed } = identity;
    const store = withKeyFilter(await IndexedStore.open(database), allState, filterSize);
    const signer = new Signer(seed);
    const replica = await Replica.open({ space, signer, store, environment: systemEnvironment });
    return new Runtime(replica, seed);
  } catch (error) {
    database.close();
    throw error;
  }
}

export async function openStored(name: string): Promise<Runtime> {
  const runtime = await openRuntime(name);
  if (runtime && isMember(runtime.replica)) return runtime;
  await runtime?.close();
  throw new NoReplicaError(
    `This browser holds no replica named ${quoted(name)}: it has not joined, or the site's data was cleared. Call join().`,
  );
}

/** What an attempt to join or found this space has left, if anything. It throws if a member is there. */
async function openUnfinished(name: string, space: SpaceId): Promise<Runtime | undefined> {
  const runtime = await openRuntime(name);
  if (runtime === undefined) return undefined;
  if (!isMember(runtime.replica) && runtime.replica.space === space) return runtime;
  await runtime.close();
  if (isMember(runtime.replica)) throw alreadyThere(name);
  return undefined;
}

/** Replaces whatever is stored under the name. */
async function openEmpty(name: string, space: SpaceId, seed: Uint8Array): Promise<Runtime> {
  await deleteDatabase(name);
  return (await openRuntime(name, { space, seed })) as Runtime;
}

export function alreadyThere(name: string): DirectoryInUseError {
  return new DirectoryInUseError(
    `This browser already holds a replica named ${quoted(name)}. Open it, or choose another name.`,
  );
}

export async function createStored(
  name: string,
  founder: Pick<Genesis, 'name' | 'rule' | 'weight' | 'edition'>,
): Promise<void> {
  const seed = systemEnvironment.randomBytes(seedBytes);
  const genesis = makeGenesis(
    { ...founder, publicKey: new Signer(seed).publicKey },
    systemEnvironment,
  );
  const space = spaceIdOf(genesis);
  const runtime = (await openUnfinished(name, space)) ?? (await openEmpty(name, space, seed));
  await runtime.replica.found(genesis).finally(() => runtime.close());
}

/** If it is cut off, the same call carries on. */
export async function joinStored(
  name: string,
  address: string,
  joining: Joining,
  signal?: AbortSignal,
): Promise<void> {
  const { space } = joining.invitation;
  const target: JoinTarget = {
    unfinished: await openUnfinished(name, space),
    reset: (seed) => openEmpty(name, space, seed),
    discard: () => deleteDatabase(name),
  };
  await (await joinSpace(target, address, joining, signal)).close();
}
