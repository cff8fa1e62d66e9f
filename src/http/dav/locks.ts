// WebDAV locks apply among one server's clients, and end with it. The space's own locks need a quorum, which
// an editor cannot wait for.

import { randomUUID } from 'node:crypto';
import { isWithin, parentOf } from '../../files/paths.ts';
import type { Service } from '../../services/service.ts';
import { busy, HttpError } from '../errors.ts';

export interface DavLock {
  readonly token: string;
  readonly path: string;
  readonly isDeep: boolean;
  readonly isShared: boolean;
  /** As XML. */
  readonly owner: string;
  untilMs: number;
}

const maxLocks = 10_000;

/** It is a service so that all the servers of one database share it. It stores nothing. */
export class DavLocks implements Service {
  readonly name = 'WebDAV locks';
  readonly backup = 'nothing to add';
  readonly verify = 'nothing to add';
  readonly status = 'nothing to add';
  readonly checkRemoval = 'nothing to add';
  readonly bundle = 'nothing to add';
  readonly #byToken = new Map<string, DavLock>();

  /** Those that apply to the path. */
  over(path: string): DavLock[] {
    return this.#live().filter(
      (lock) => lock.path === path || (lock.isDeep && isWithin(path, lock.path)),
    );
  }

  add(terms: Omit<DavLock, 'token'>): DavLock {
    const rivals = [...this.over(terms.path), ...(terms.isDeep ? this.#beneath(terms.path) : [])];
    if (rivals.some((rival) => !(rival.isShared && terms.isShared))) throw locked();
    if (this.#byToken.size >= maxLocks) throw busy(`${maxLocks} WebDAV locks`);
    const lock = { ...terms, token: `urn:uuid:${randomUUID()}` };
    this.#byToken.set(lock.token, lock);
    return lock;
  }

  remove({ token }: DavLock): void {
    this.#byToken.delete(token);
  }

  /** Removes the locks at and beneath a path that has been deleted or moved. */
  removeWithin(path: string): void {
    for (const lock of this.#beneath(path)) this.remove(lock);
  }

  /** Throws unless the tokens unlock the path. Creating or removing it also needs the locks of its parent and of all beneath it. */
  check(path: string, tokens: readonly string[], comesOrGoes: boolean): void {
    const paths = comesOrGoes
      ? [path, parentOf(path), ...this.#beneath(path).map((lock) => lock.path)]
      : [path];
    for (const locks of paths.map((one) => this.over(one)))
      if (locks.length > 0 && !locks.some(({ token }) => tokens.includes(token))) throw locked();
  }

  #beneath(path: string): DavLock[] {
    return this.#live().filter((lock) => isWithin(lock.path, path));
  }

  #live(): DavLock[] {
    for (const lock of this.#byToken.values())
      if (lock.untilMs <= performance.now()) this.remove(lock);
    return [...this.#byToken.values()];
  }
}

const locked = (): HttpError =>
  new HttpError(
    'FILE_LOCKED',
    'Another WebDAV client has locked this. Show its lock token, or wait.',
  );
