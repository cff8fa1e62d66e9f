// Has a replica carry files. It costs nothing until the space has some: only then is the machinery loaded.
import { ClosedError, InvalidInputError } from '../base/errors.ts';
import type { Database } from '../database/database.ts';
import { reservedKey } from '../state/keys.ts';
import type { Cargo, Conversation, Extension, ExtensionPeer } from '../sync/extension.ts';
import type { Engine } from './engine.ts';

const attached = new WeakMap<Database, Attachment>();

export class Attachment implements Extension {
  onStart: (() => void) | undefined;
  readonly #db: Database;
  readonly #openEngine: () => Promise<Engine>;
  /** Each takes over its conversation, once there is an engine. */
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
    db.extend('files', attachment);
    attached.set(db, attachment);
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

  /** Undefined if the space has no files, or this is a witness. */
  async startIfUsed(): Promise<Engine | undefined> {
    if (this.#db.isWitness) return undefined;
    if (this.#starting) return this.#starting;
    for await (const _ of this.#db.local.list({ prefix: reservedKey('files/'), limit: 1 }))
      return this.start();
    return undefined;
  }

  meet(peer: ExtensionPeer): Conversation {
    if (this.#db.isWitness) return { receive: () => {} };
    if (this.#engine) return this.#engine.fetcher.meet(peer);
    let conversation: Conversation | undefined;
    const takeOver = (engine: Engine): void => {
      conversation = engine.fetcher.meet(peer);
    };
    this.#waiting.add(takeOver);
    this.startIfUsed().catch(() => {});
    return {
      // Only a hello can come before this end has said its own.
      receive: (message) =>
        conversation
          ? conversation.receive(message)
          : this.start().then(() => conversation?.receive(message)),
      settle: async () => {
        await this.startIfUsed();
        await conversation?.settle?.();
      },
      end: () => {
        this.#waiting.delete(takeOver);
        conversation?.end?.();
      },
    };
  }

  async collect(cargo: Cargo): Promise<void> {
    const engine = await this.startIfUsed();
    await engine?.track(engine.freight.collect(cargo));
  }

  async post(cargo: Cargo): Promise<void> {
    const engine = await this.startIfUsed();
    await engine?.track(engine.freight.post(cargo));
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await (await this.#starting?.catch(() => undefined))?.close();
  }

  async #open(): Promise<Engine> {
    if (this.#db.isWitness)
      throw new InvalidInputError(
        `${this.#db.name} is a witness, and keeps no files. Use another member.`,
      );
    this.onStart?.();
    const engine = await this.#openEngine();
    this.#engine = engine;
    for (const takeOver of this.#waiting) takeOver(engine);
    this.#waiting.clear();
    return engine;
  }
}

async function openOnDisk(db: Database): Promise<Engine> {
  const [{ Engine }, { openDiskPlace }] = await Promise.all([
    import('./engine.ts'),
    import('./disk-place.ts'),
  ]);
  return Engine.open(db, await openDiskPlace(db.workspace('files')));
}

/** From now on this replica's syncs carry files, if the space has any. `openFiles` does this too. */
export function carryFiles(db: Database): void {
  Attachment.of(db);
}
