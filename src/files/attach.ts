// Has a replica carry files. It costs nothing until the space has some: only then is the machinery loaded.
import { InvalidInputError } from '../base/errors.ts';
import type { Database } from '../database/database.ts';
import { reservedKey } from '../machine/keys.ts';
import type { Cargo, Conversation, Extension, ExtensionPeer } from '../sync/extension.ts';
import { LazyStart } from '../sync/lazy-start.ts';
import type { Engine } from './engine.ts';

const attached = new WeakMap<Database, Attachment>();

export class Attachment implements Extension {
  onStart: (() => void) | undefined;
  readonly #db: Database;
  readonly #lazy: LazyStart<Engine>;

  private constructor(db: Database, openEngine: () => Promise<Engine>) {
    this.#db = db;
    this.#lazy = new LazyStart(() => this.#open(openEngine));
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
    return this.#lazy.start();
  }

  /** Undefined if the space has no files, or this is a witness. */
  async startIfUsed(): Promise<Engine | undefined> {
    if (this.#db.isWitness) return undefined;
    if (this.#lazy.starting) return this.#lazy.starting;
    for await (const _ of this.#db.local.list({ prefix: reservedKey('files/'), limit: 1 }))
      return this.start();
    return undefined;
  }

  meet(peer: ExtensionPeer): Conversation {
    if (this.#db.isWitness) return { receive: () => {} };
    const conversation = this.#lazy.converse(({ fetcher }) => fetcher.meet(peer), {
      // A peer's first message is its hello, so any message is a reason to start the engine.
      start: () => this.start(),
      beforeSettling: () => this.startIfUsed(),
    });
    if (!this.#lazy.engine) this.startIfUsed().catch(() => {});
    return conversation;
  }

  async collect(cargo: Cargo): Promise<void> {
    const engine = await this.startIfUsed();
    await engine?.track(engine.parcelTransfer.collect(cargo));
  }

  async post(cargo: Cargo): Promise<void> {
    const engine = await this.startIfUsed();
    await engine?.track(engine.parcelTransfer.post(cargo));
  }

  close(): Promise<void> {
    return this.#lazy.close();
  }

  #open(openEngine: () => Promise<Engine>): Promise<Engine> {
    if (this.#db.isWitness)
      throw new InvalidInputError(
        `${this.#db.name} is a witness, and keeps no files. Use another member.`,
      );
    this.onStart?.();
    return openEngine();
  }
}

async function openOnDisk(db: Database): Promise<Engine> {
  const [{ Engine }, { openDiskStorage }] = await Promise.all([
    import('./engine.ts'),
    import('./disk-storage.ts'),
  ]);
  return Engine.open(db, await openDiskStorage(db.workspace('files')));
}

/** From now on this replica's syncs carry files, if the space has any. `openFiles` does this too. */
export function carryFiles(db: Database): void {
  Attachment.of(db);
}
