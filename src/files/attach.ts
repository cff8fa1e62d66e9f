// Has a replica carry files. It costs nothing until the space has some: only then is the machinery loaded.

import { InvalidInputError } from '../base/errors.ts';
import type { Database } from '../database/database.ts';
import { reservedKey } from '../machine/keys.ts';
import { converse } from '../services/extension.ts';
import { LazyStart } from '../services/lazy-start.ts';
import type { Service } from '../services/service.ts';
import type { Cargo, Conversation, ExtensionPeer } from '../sync/extension.ts';
import type { ParcelHandler, SessionHandler, SessionPort } from '../sync/service-port.ts';
import type { Engine } from './engine.ts';

export class FileService implements Service {
  readonly name = 'files';
  // The catalog is in the replica, but the chunks are in a store of their own, which these four leave out.
  readonly backup = 'not covered';
  readonly verify = 'not covered';
  readonly status = 'not covered';
  readonly checkRemoval = 'not covered';
  readonly bundle: ParcelHandler = {
    collect: (cargo) => this.#transfer('collect', cargo),
    post: (cargo) => this.#transfer('post', cargo),
  };
  onStart: (() => void) | undefined;
  readonly #db: Database;
  readonly #lazy: LazyStart<Engine>;

  constructor(db: Database, openEngine: () => Promise<Engine>) {
    this.#db = db;
    this.#lazy = new LazyStart(() => this.#open(openEngine));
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

  attach(port: SessionPort): SessionHandler | undefined {
    return converse(this.name, this, port);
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

  close(): Promise<void> {
    return this.#lazy.close();
  }

  async #transfer(direction: 'collect' | 'post', cargo: Cargo): Promise<void> {
    const engine = await this.startIfUsed();
    await engine?.track(engine.parcelTransfer[direction](cargo));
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

/** The database's service, which is added if it has none. */
export function fileService(
  db: Database,
  openEngine: () => Promise<Engine> = () => openOnDisk(db),
): FileService {
  return db.runtime.find(FileService) ?? db.runtime.add(new FileService(db, openEngine));
}

/** From now on this replica's syncs carry files, if the space has any. `openFiles` does this too. */
export function carryFiles(db: Database): void {
  fileService(db);
}
