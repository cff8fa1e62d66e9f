// Has a database answer for the whole key space. It costs nothing until the space has shards: only then is the machinery loaded.
import { WatchOverflowError } from '../base/errors.ts';
import {
  type Follower,
  laterMoment,
  type Moment,
  type Scope,
  type ViewName,
} from '../database/backend.ts';
import type { Database } from '../database/database.ts';
import { type Caller, type Diversion, diversions } from '../database/diversion.ts';
import type { Status } from '../database/types.ts';
import type { Transaction } from '../machine/transaction.ts';
import type { TrackedWrite } from '../replica/receipts.ts';
import type { Verification } from '../replica/recovery/verify.ts';
import type { Conversation, Extension, ExtensionPeer } from '../sync/extension.ts';
import { LazyStart } from '../sync/lazy-start.ts';
import type { Engine } from './engine.ts';

const attached = new WeakMap<Database, Attachment>();

export class Attachment implements Extension, Diversion {
  readonly #db: Database;
  readonly #lazy: LazyStart<Engine>;

  private constructor(db: Database, openEngine: () => Promise<Engine>) {
    this.#db = db;
    this.#lazy = new LazyStart(openEngine);
  }

  static of(db: Database, openEngine: () => Promise<Engine> = () => openOnDisk(db)): Attachment {
    const known = attached.get(db);
    if (known) return known;
    const attachment = new Attachment(db, openEngine);
    const { replica } = db;
    attached.set(db, attachment);
    diversions.set(replica, attachment);
    db.extend('shards', attachment);
    const startIfUsed = (): void => {
      if (!replica.gates) return;
      stopObserving();
      attachment.start().catch(() => {});
    };
    const stopObserving = replica.observe({ onPublish: startIfUsed });
    startIfUsed();
    return attachment;
  }

  start(): Promise<Engine> {
    return this.#lazy.start();
  }

  moment(caller: Caller, view: ViewName, signal?: AbortSignal, scope?: Scope): Moment {
    const take = ({ keyspace }: Engine): Moment => keyspace.moment(caller, view, signal, scope);
    const { engine } = this.#lazy;
    return engine ? take(engine) : laterMoment(this.start().then(take));
  }

  submit(caller: Caller, transaction: Transaction, signal?: AbortSignal): Promise<TrackedWrite> {
    const take = ({ keyspace }: Engine): Promise<TrackedWrite> =>
      keyspace.submit(caller, transaction, signal);
    const { engine } = this.#lazy;
    return engine ? take(engine) : this.start().then(take);
  }

  async find(caller: Caller, id: string): Promise<TrackedWrite | undefined> {
    return (await this.start()).keyspace.find(caller, id);
  }

  follow(caller: Caller, follower: Follower): () => void {
    const { engine } = this.#lazy;
    if (engine && !this.#db.isWitness) return engine.keyspace.follow(caller, follower);
    const { replica } = this.#db;
    const { gates } = replica;
    let stop = caller.local.follow({
      ...follower,
      onChanges: (changes, slot) => {
        // Keys have left before the machinery was there to tell that from their deletion.
        if (replica.gates === gates || replica.gates?.closed.length === 0)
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
      stop = keyspace.follow(caller, follower, gates ? undefined : 0);
    });
    return () => {
      withdraw();
      stop();
    };
  }

  async gatherRejections(): Promise<void> {
    await (await this.start()).hosts.gatherRejections();
  }

  async status(own: Status): Promise<Status> {
    return (await this.start()).overview.status(own);
  }

  async verify(own: Verification, signal?: AbortSignal): Promise<Verification> {
    return (await this.start()).overview.verify(own, signal);
  }

  async compact(): Promise<void> {
    await (await this.start()).overview.compact();
  }

  async checkRemoval(name: string): Promise<void> {
    await (await this.start()).overview.checkRemoval(name);
  }

  meet(peer: ExtensionPeer): Conversation {
    return this.#lazy.converse((engine) => engine.meet(peer), {
      // Only its routes can come before this end has told its own.
      start: () => this.start(),
      beforeSettling: () => this.#lazy.starting?.catch(() => {}),
    });
  }

  close(): Promise<void> {
    return this.#lazy.close();
  }
}

async function openOnDisk(db: Database): Promise<Engine> {
  const [{ Engine }, { premisesOnDisk }] = await Promise.all([
    import('./engine.ts'),
    import('./hosting/disk-premises.ts'),
  ]);
  return Engine.open(db, premisesOnDisk(db));
}

export function withShards(db: Database): Database {
  Attachment.of(db);
  return db;
}
