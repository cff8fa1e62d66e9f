// Has a replica pass on the messages of a pool. It costs nothing until one comes.

import { InvalidInputError } from '../base/errors.ts';
import { Database } from '../database/database.ts';
import { carryFiles } from '../files/attach.ts';
import { reservedKey } from '../machine/keys.ts';
import { converse } from '../services/extension.ts';
import { PendingEngine } from '../services/lazy-start.ts';
import type { Service } from '../services/service.ts';
import type { Conversation, ExtensionPeer } from '../sync/extension.ts';
import type { SessionHandler, SessionPort } from '../sync/service-port.ts';
import { Messenger } from './pool/messenger.ts';

export class JobService implements Service {
  readonly name = 'jobs';
  // Jobs are rows in the replica, and their inputs and outputs are files, which that service answers for.
  readonly backup = 'nothing to add';
  readonly verify = 'nothing to add';
  readonly bundle = 'nothing to add';
  // Neither of these knows of jobs that are waiting, or that a member is running.
  readonly status = 'not covered';
  readonly checkRemoval = 'not covered';
  /** What must end before the replica closes. */
  readonly closers: Set<() => Promise<void>> = new Set();
  readonly #db: Database;
  readonly #pending = new PendingEngine<Messenger>();
  #hasMet = false;

  constructor(db: Database) {
    this.#db = db;
  }

  /** The first messages of peers that were connected before it was added have been missed, so it speaks first. */
  greetConnectedPeers(): void {
    if (this.#hasMet) void this.messenger;
  }

  get messenger(): Messenger {
    return this.#pending.engine ?? this.#pending.to(new Messenger(this.#db));
  }

  attach(port: SessionPort): SessionHandler | undefined {
    return converse(this.name, this, port);
  }

  meet(peer: ExtensionPeer): Conversation {
    this.#hasMet = true;
    return this.#pending.converse(({ mesh }) => mesh.meet(peer), {
      start: () => void this.messenger,
    });
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.closers].map((close) => close()));
    this.#pending.engine?.close();
  }
}

/** The database's service, which is added, after that of the files, if it has none. */
export function jobService(db: Database): JobService {
  const known = db.runtime.find(JobService);
  if (known) return known;
  carryFiles(db);
  const service = db.runtime.add(new JobService(db));
  service.greetConnectedPeers();
  return service;
}

/** From now on this replica links workers that are connected only through it, and carries their files. `openJobs` does this too. */
export function carryJobs(db: Database): void {
  if (!(db instanceof Database))
    throw new InvalidInputError('carryJobs() takes what create, join and open give.');
  jobService(db);
}

export async function hasJobs(db: Database): Promise<boolean> {
  if (db.isWitness) return false;
  for await (const _ of db.local.list({ prefix: reservedKey('jobs/'), limit: 1 })) return true;
  return false;
}
