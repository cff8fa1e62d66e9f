// Has a replica pass on the messages of a pool. It costs nothing until one comes.
import { InvalidInputError } from '../base/errors.ts';
import { Database } from '../database/database.ts';
import { carryFiles } from '../files/attach.ts';
import { reservedKey } from '../machine/keys.ts';
import type { Conversation, Extension, ExtensionPeer } from '../sync/extension.ts';
import { HandOver } from '../sync/lazy-start.ts';
import { Messenger } from './pool/messenger.ts';

const attached = new WeakMap<Database, Attachment>();

export class Attachment implements Extension {
  /** What must end before the replica closes. */
  readonly closers: Set<() => Promise<void>> = new Set();
  readonly #db: Database;
  readonly #handOver = new HandOver<Messenger>();
  #hasMet = false;

  private constructor(db: Database) {
    this.#db = db;
  }

  static of(db: Database): Attachment {
    const known = attached.get(db);
    if (known) return known;
    const attachment = new Attachment(db);
    carryFiles(db);
    db.extend('jobs', attachment);
    // The first messages of peers that were already connected have been missed, so this end must speak first.
    if (attachment.#hasMet) void attachment.messenger;
    attached.set(db, attachment);
    return attachment;
  }

  get messenger(): Messenger {
    return this.#handOver.engine ?? this.#handOver.to(new Messenger(this.#db));
  }

  meet(peer: ExtensionPeer): Conversation {
    this.#hasMet = true;
    return this.#handOver.converse(({ mesh }) => mesh.meet(peer), {
      start: () => void this.messenger,
    });
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.closers].map((close) => close()));
    this.#handOver.engine?.close();
  }
}

/** From now on this replica links workers that are connected only through it, and carries their files. `openJobs` does this too. */
export function carryJobs(db: Database): void {
  if (!(db instanceof Database))
    throw new InvalidInputError('carryJobs() takes what create, join and open give.');
  Attachment.of(db);
}

export async function hasJobs(db: Database): Promise<boolean> {
  if (db.isWitness) return false;
  for await (const _ of db.local.list({ prefix: reservedKey('jobs/'), limit: 1 })) return true;
  return false;
}
