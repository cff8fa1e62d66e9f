// Has a database answer for the whole key space. It costs nothing until the space has shards: only then is the machinery loaded.

import { WatchOverflowError } from '../base/errors.ts';
import type { Database } from '../database/database.ts';
import { closedRangesIn } from '../machine/features/range-locks/rows.ts';
import type { Verification } from '../replica/recovery/verify.ts';
import type { TrackedWrite } from '../replica/tracked-write.ts';
import type { Caller, Calls } from '../services/calls.ts';
import { type Follower, laterMoment, type Moment } from '../services/calls.ts';
import { converse } from '../services/extension.ts';
import { LazyStart } from '../services/lazy-start.ts';
import { readWhereverKeysAre } from '../services/moved-keys.ts';
import type { Health, Service } from '../services/service.ts';
import type { Conversation, ExtensionPeer } from '../sync/extension.ts';
import type { SessionHandler, SessionPort } from '../sync/service-port.ts';
import type { Engine } from './engine.ts';
import { shardServiceName } from './name.ts';

export class ShardService implements Service {
  readonly name: string = shardServiceName;
  // The shards that this member stores have replicas of their own, which neither of these holds.
  readonly backup = 'not covered';
  readonly bundle = 'not covered';
  readonly #db: Database;
  readonly #lazy: LazyStart<Engine>;

  constructor(db: Database, openEngine: () => Promise<Engine>) {
    this.#db = db;
    this.#lazy = new LazyStart(openEngine);
  }

  start(): Promise<Engine> {
    return this.#lazy.start();
  }

  /** Starts the engine as soon as the space has shards. */
  startWhenUsed(): void {
    const startIfUsed = (): void => {
      if (!this.#db.hasShards) return;
      stopObserving();
      this.start().catch(() => {});
    };
    const stopObserving = this.#db.replica.observe({ onPublish: startIfUsed });
    startIfUsed();
  }

  async status<S extends Health>(status: S): Promise<S> {
    return this.#ifUsed(({ overview }) => overview.status(status)) ?? status;
  }

  async verify(found: Verification, signal: AbortSignal | undefined): Promise<Verification> {
    return this.#ifUsed(({ overview }) => overview.verify(found, signal)) ?? found;
  }

  checkRemoval(member: string): Promise<void> | undefined {
    return this.#ifUsed(({ overview }) => overview.checkRemoval(member));
  }

  checkAbsence(members: readonly string[]): Promise<void> | undefined {
    return this.#ifUsed(async ({ overview }) => overview.checkAbsence(members));
  }

  gatherRejections(): Promise<void> | undefined {
    return this.#ifUsed(({ hosts }) => hosts.gatherRejections());
  }

  compact(): Promise<void> | undefined {
    return this.#ifUsed(({ overview }) => overview.compact());
  }

  wrap(next: Calls, caller: Caller): Calls {
    const routed = { ...caller, local: next };
    // A session's token may speak of shards that this replica has yet to hear of.
    const isRouted = (): boolean => this.#db.hasShards || Boolean(caller.session?.otherShards);
    const lazy = this.#lazy;
    return {
      moment: readWhereverKeysAre(this.#db.replica, next, (view, signal, scope) => {
        if (!isRouted()) return undefined;
        const take = ({ keyspace }: Engine): Moment => keyspace.moment(routed, view, signal, scope);
        return lazy.engine ? take(lazy.engine) : laterMoment(this.start().then(take));
      }),
      submit: (transaction, signal) => {
        if (!isRouted()) return next.submit(transaction, signal);
        const take = ({ keyspace }: Engine): Promise<TrackedWrite> =>
          keyspace.submit(routed, transaction, signal);
        return lazy.engine ? take(lazy.engine) : this.start().then(take);
      },
      find: (id) =>
        isRouted() ? this.start().then(({ keyspace }) => keyspace.find(routed, id)) : next.find(id),
      follow: (follower) => this.#follow(next, follower),
    };
  }

  attach(port: SessionPort): SessionHandler | undefined {
    return converse(this.name, this, port);
  }

  meet(peer: ExtensionPeer): Conversation {
    return this.#lazy.converse((engine) => engine.meet(peer), {
      // A peer's first message lists its routes, so any message is a reason to start the engine.
      start: () => this.start(),
      beforeSettling: () => this.#lazy.starting?.catch(() => {}),
    });
  }

  close(): Promise<void> {
    return this.#lazy.close();
  }

  #ifUsed<T>(use: (engine: Engine) => Promise<T>): Promise<T> | undefined {
    return this.#db.hasShards ? this.start().then(use) : undefined;
  }

  /** A watch may begin before there are shards, and is handed to the engine when that starts. */
  #follow(next: Calls, follower: Follower): () => void {
    const { engine } = this.#lazy;
    if (engine && !this.#db.isWitness) return engine.keyspace.follow(follower);
    const { replica } = this.#db;
    const ranges = closedRangesIn(replica.catalog);
    let stop = next.follow({
      ...follower,
      onChanges: (changes, slot) => {
        // Keys moved to a shard before the engine started, and this watch would report them as deleted.
        if (
          closedRangesIn(replica.catalog) === ranges ||
          closedRangesIn(replica.catalog)?.closed.length === 0
        )
          follower.onChanges(changes, slot);
        else
          follower.onOverflow(
            new WatchOverflowError(
              'Keys have moved to a shard. Start a new watch, then list them again.',
            ),
          );
      },
    });
    const withdraw = this.#lazy.wait(({ keyspace }) => {
      stop();
      stop = keyspace.follow(follower, ranges ? undefined : 0);
    });
    return () => {
      withdraw();
      stop();
    };
  }
}

async function openOnDisk(db: Database): Promise<Engine> {
  const [{ Engine }, { shardStorageOnDisk }] = await Promise.all([
    import('./engine.ts'),
    import('./hosting/disk-storage.ts'),
  ]);
  return Engine.open(db, shardStorageOnDisk(db));
}

/** The database's service, which is added if it has none. */
export function shardService(
  db: Database,
  openEngine: () => Promise<Engine> = () => openOnDisk(db),
): ShardService {
  const known = db.runtime.find(ShardService);
  if (known) return known;
  const service = db.runtime.add(new ShardService(db, openEngine));
  service.startWhenUsed();
  return service;
}

export function withShards(db: Database): Database {
  shardService(db);
  return db;
}
