// Has a database answer for the whole key space. It costs nothing until the space has shards: only then is the machinery loaded.
import { ClosedError, WatchOverflowError } from '../base/errors.ts';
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
import type { Verification } from '../replica/care/verify.ts';
import type { Fate } from '../replica/receipts.ts';
import type { Transaction } from '../state/transaction.ts';
import type { Conversation, Extension, ExtensionPeer } from '../sync/extension.ts';
import type { Engine } from './engine.ts';

const attached = new WeakMap<Database, Attachment>();

export class Attachment implements Extension, Diversion {
  readonly #db: Database;
  readonly #openEngine: () => Promise<Engine>;
  /** The conversations and watches from before there was an engine. Each hands itself over to it. */
  readonly #waiting = new Set<(engine: Engine) => void>();
  #starting: Promise<Engine> | undefined;
  #engine: Engine | undefined;
  #isClosed = false;

  private constructor(db: Database, openEngine: () => Promise<Engine>) {
    this.#db = db;
    this.#openEngine = openEngine;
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
    if (this.#isClosed) return Promise.reject(new ClosedError('The replica is closed.'));
    this.#starting ??= this.#open().catch((error: unknown) => {
      this.#starting = undefined;
      throw error;
    });
    return this.#starting;
  }

  moment(caller: Caller, view: ViewName, signal?: AbortSignal, scope?: Scope): Moment {
    const take = ({ keyspace }: Engine): Moment => keyspace.moment(caller, view, signal, scope);
    return this.#engine ? take(this.#engine) : laterMoment(this.start().then(take));
  }

  submit(caller: Caller, transaction: Transaction, signal?: AbortSignal): Promise<Fate> {
    const take = ({ keyspace }: Engine): Promise<Fate> =>
      keyspace.submit(caller, transaction, signal);
    return this.#engine ? take(this.#engine) : this.start().then(take);
  }

  async find(caller: Caller, id: string): Promise<Fate | undefined> {
    return (await this.start()).keyspace.find(caller, id);
  }

  follow(caller: Caller, follower: Follower): () => void {
    if (this.#engine && !this.#db.isWitness) return this.#engine.keyspace.follow(caller, follower);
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
    const handOver = ({ keyspace }: Engine): void => {
      stop();
      stop = keyspace.follow(caller, follower, gates ? undefined : 0);
    };
    this.#waiting.add(handOver);
    return () => {
      this.#waiting.delete(handOver);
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
    if (this.#engine) return this.#engine.meet(peer);
    let conversation: Conversation | undefined;
    const handOver = (engine: Engine): void => {
      conversation = engine.meet(peer);
    };
    this.#waiting.add(handOver);
    return {
      // Only its routes can come before this end has told its own.
      receive: (message) =>
        conversation
          ? conversation.receive(message)
          : this.start().then(() => conversation?.receive(message)),
      settle: async () => {
        if (this.#starting) await this.#starting.catch(() => {});
        await conversation?.settle?.();
      },
      end: () => {
        this.#waiting.delete(handOver);
        conversation?.end?.();
      },
    };
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await (await this.#starting?.catch(() => undefined))?.close();
  }

  async #open(): Promise<Engine> {
    const engine = await this.#openEngine();
    this.#engine = engine;
    for (const handOver of this.#isClosed ? [] : this.#waiting) handOver(engine);
    this.#waiting.clear();
    return engine;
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
