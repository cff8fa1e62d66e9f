import { encodeUtf8 } from '../base/bytes.ts';
import { InvalidInputError, RejectedError } from '../base/errors.ts';
import { abortable, deferred } from '../base/waiting.ts';
import { quoted } from '../base/words.ts';
import { parseOptions, parseText } from '../database/options.ts';
import type { Abortable } from '../database/types.ts';
import { parseInteger } from '../machine/fields.ts';
import type { Pieces } from './chunks/cutting.ts';
import type { Guard } from './editing.ts';
import type { Engine } from './engine.ts';
import { FileError } from './errors.ts';
import { fileLimits } from './limits.ts';
import { locksIn, membershipOf } from './membership.ts';
import { type FileSettings, isScheme, nameKey, type Scheme, settingsKey } from './metadata/rows.ts';
import { isAlike, type Version, withoutBlanks } from './metadata/version.ts';
import { isWithin, parsePath } from './paths.ts';
import { readContent } from './reading.ts';
import { logOf, statusOf } from './reporting.ts';
import { FileStorage } from './storage.ts';
import { statOf } from './tree.ts';
import type {
  Attributes,
  FileLock,
  FileStat,
  FileStatus,
  FileVersion,
  FileWriteOptions,
  FolderOptions,
  FolderResult,
  ReadOptions,
} from './types.ts';

const defaultLockMs = 3_600_000;

/**
 * A space's shared files, on one replica. Get them from `openFiles`. A change resolves when it is on
 * this replica's disk, and shows here at once; `status` says when it is final.
 */
export class Files {
  /** What this replica keeps, and where. */
  readonly storage: FileStorage;
  readonly #engine: Engine;

  /** @internal */
  constructor(engine: Engine) {
    this.#engine = engine;
    this.storage = new FileStorage(engine);
  }

  /** Undefined if nothing is there. */
  async stat(path: string, options?: { version?: string }): Promise<FileStat | undefined> {
    const at = parsePath(path);
    const version = await this.#find(at, parseOptions(options, 'stat', ['version']).version);
    return version && statOf(at, version);
  }

  /** What is directly in a directory, by name. */
  async list(path = ''): Promise<FileStat[]> {
    const at = parsePath(path);
    const directory = await this.#require(at);
    if (directory.kind !== 'directory') throw new FileError('not a directory', at);
    return this.#engine.tree.childrenOf(at).map(([child, version]) => statOf(child, version));
  }

  /** Throws `UnreachableError` at a part that neither this replica nor a connected one has. */
  async *read(path: string, options?: ReadOptions): AsyncGenerator<Uint8Array, void> {
    const given = parseOptions(options, 'read', ['version', 'start', 'end', 'signal']);
    for (const name of ['start', 'end'] as const) parseInteger(given[name] ?? 0, name, 0);
    const at = parsePath(path);
    const { kind, content } = await this.#require(at, given.version);
    if (kind !== 'file')
      throw new FileError(kind === 'directory' ? 'is a directory' : 'not a file', at);
    yield* readContent(this.#engine, at, content, given);
  }

  /** Missing directories above the path are implied. */
  async write(
    path: string,
    data: string | Uint8Array | Pieces,
    options?: FileWriteOptions,
  ): Promise<FileStat> {
    const given = parseOptions(options, 'write', [
      'executable',
      'modifiedMs',
      'properties',
      'ifVersion',
      'basedOn',
      'signal',
    ]);
    const pieces =
      typeof data === 'string'
        ? [encodeUtf8(data)]
        : data instanceof Uint8Array
          ? [Uint8Array.from(data)]
          : data;
    if (!(Symbol.iterator in Object(pieces) || Symbol.asyncIterator in Object(pieces)))
      throw new InvalidInputError('A file is text, bytes, or a stream of bytes.');
    return this.#engine.editor.write(parsePath(path), pieces, given);
  }

  /** @internal Much faster than a `write` for each. */
  async writeAll(files: ReadonlyMap<string, Pieces>, signal?: AbortSignal): Promise<void> {
    const parsed = new Map([...files].map(([path, pieces]) => [parsePath(path), pieces]));
    return this.#engine.editor.writeAll(parsed, signal);
  }

  async makeDirectory(path: string): Promise<void> {
    return this.#engine.editor.create(parsePath(path), { kind: 'directory' });
  }

  /** The target is only ever text: nothing follows it. */
  async makeLink(path: string, target: string): Promise<void> {
    return this.#engine.editor.create(parsePath(path), { kind: 'link', target });
  }

  async update(path: string, attributes: Attributes & Guard): Promise<void> {
    const given = parseOptions(attributes, 'update', [
      'executable',
      'modifiedMs',
      'properties',
      'ifVersion',
    ]);
    return this.#engine.editor.update(parsePath(path), given);
  }

  async remove(path: string, options?: Guard & { recursive?: boolean }): Promise<void> {
    return this.#engine.editor.remove(
      parsePath(path),
      parseOptions(options, 'remove', ['recursive', 'ifVersion']),
    );
  }

  async move(from: string, to: string, options?: Guard & { overwrite?: boolean }): Promise<void> {
    const given = parseOptions(options, 'move', ['overwrite', 'ifVersion']);
    return this.#engine.editor.copy(parsePath(from), parsePath(to), { ...given, moves: true });
  }

  /** No chunk is copied. With `shallow`, a directory is copied without what is in it. */
  async copy(
    from: string,
    to: string,
    options?: Guard & { overwrite?: boolean; shallow?: boolean },
  ): Promise<void> {
    const given = parseOptions(options, 'copy', ['overwrite', 'shallow', 'ifVersion']);
    return this.#engine.editor.copy(parsePath(from), parsePath(to), given);
  }

  /** Of a file, or of all that is beneath a directory; with `shallow`, of what is directly in it. */
  async status(path = '', options?: { shallow?: boolean }): Promise<FileStatus[]> {
    const { shallow = false } = parseOptions(options, 'status', ['shallow']);
    await this.#engine.reconciler.review();
    return statusOf(this.#engine, parsePath(path), shallow);
  }

  /** Resolves when nothing that this replica has changed within the path is tentative. */
  async whenCommitted(path = '', options?: Abortable): Promise<void> {
    const { signal } = parseOptions(options, 'whenCommitted', ['signal']);
    const { parts, reconciler, closing } = this.#engine;
    const { metadata, db } = parts;
    const top = parsePath(path);
    const isFinal = (): boolean =>
      ![...metadata.tentative].some((one) => isWithin(one, top)) &&
      ![...metadata.offers.keys()].some(
        (one) => isWithin(one, top) && metadata.latestOffer(one, db.id),
      );
    await reconciler.review();
    while (!isFinal()) {
      const changed = deferred();
      const listener = { onPath: () => changed.resolve() };
      metadata.listeners.add(listener);
      const waiting = abortable(changed.promise, closing, 'closing');
      await abortable(waiting, signal, 'waiting for the files to commit').finally(() =>
        metadata.listeners.delete(listener),
      );
      await metadata.refresh();
    }
  }

  /** The path's versions, newest first, following renames. */
  async log(path: string): Promise<FileVersion[]> {
    await this.#engine.reconciler.review();
    return logOf(this.#engine, parsePath(path));
  }

  /** Makes an earlier version the newest: the one before the present, unless it is named. Gives its id. */
  async restore(path: string, version?: string): Promise<string> {
    const at = parsePath(path);
    const present = await this.#find(at);
    const earlier =
      version === undefined
        ? (await this.#engine.history.of(at)).find(
            ([, one]) => one.kind !== 'deleted' && !isAlike(one, present),
          )?.[1]
        : await this.#require(at, version);
    if (earlier === undefined)
      throw new FileError('not found', at, ' in any earlier version that is kept');
    await this.#engine.editor.restore(at, earlier);
    return earlier.id;
  }

  /**
   * While the lock lasts, only this member's changes at or beneath the path can commit. It needs a quorum. A
   * second call renews it.
   */
  async lock(path: string, options?: Abortable & { ttlMs?: number }): Promise<FileLock> {
    const { ttlMs = defaultLockMs, signal } = parseOptions(options, 'lock', ['ttlMs', 'signal']);
    const { db } = this.#engine.parts;
    const at = parsePath(path);
    const rivalOf = async (): Promise<FileLock | undefined> =>
      (await this.locks()).find((lock) => isWithin(at, lock.path) || isWithin(lock.path, at));
    const refuse = ({ path: locked, by }: FileLock): FileError =>
      new FileError('locked', locked, ` by ${by}`);
    const rival = await rivalOf();
    if (rival && !(rival.own && rival.path === at)) throw refuse(rival);
    if (
      rival &&
      (await (await db.leases.renew(rival.fence, { signal })).wait({ signal })).status ===
        'committed'
    )
      return rival;
    const { fence } = await db.leases
      .acquire(nameKey(at), { prefix: true, ttlMs, owner: db.id, signal })
      .catch(async (error: unknown) => {
        const winner = error instanceof RejectedError && (await rivalOf());
        throw winner ? refuse(winner) : error;
      });
    return { path: at, by: db.name, own: true, fence, ttlMs };
  }

  /** Another member's lock needs `force`. It ends once that is committed; the result is the id of the write. */
  async unlock(path: string, options?: { force?: boolean }): Promise<string> {
    const { force } = parseOptions(options, 'unlock', ['force']);
    const at = parsePath(path);
    const lock = (await this.locks()).find((one) => one.path === at);
    if (lock === undefined)
      throw new InvalidInputError(`There is no lock on ${quoted(at || '/')} itself.`);
    if (!lock.own && !force)
      throw new FileError(
        'locked',
        at,
        ` by ${lock.by}, and only force ends another member's lock`,
      );
    // What was written under the lock should come before its end.
    await this.#engine.reconciler.review();
    return (await this.#engine.parts.db.leases.release(lock.fence)).id;
  }

  async locks(): Promise<FileLock[]> {
    const { db } = this.#engine.parts;
    const [locks, { nameOf }] = await Promise.all([locksIn(db), membershipOf(db)]);
    return locks.map(({ member, ...lock }) => ({
      ...lock,
      by: nameOf(member),
      own: member === db.id,
    }));
  }

  /** The space's settings, after these changes to them. A `coding` of null turns that off. */
  async configure(
    changes?: Partial<Omit<FileSettings, 'coding'>> & { coding?: Scheme | null },
  ): Promise<FileSettings> {
    const given = withoutBlanks(
      parseOptions(changes, 'configure', ['copies', 'keepDays', 'keepVersions', 'coding']),
    );
    const { db, metadata } = this.#engine.parts;
    for (const [name, least] of [
      ['copies', 1],
      ['keepDays', 0],
      ['keepVersions', 0],
    ] as const)
      parseInteger(given[name] ?? least, name, least);
    if (given.coding && !isScheme(given.coding))
      throw new InvalidInputError(
        `A coding needs fewer fragments than it makes, and makes at most ${fileLimits.maxFragments}, as in 2 of 3.`,
      );
    await metadata.refresh();
    if (Object.keys(given).length > 0)
      await db.put(settingsKey, { ...metadata.settings, ...given });
    await this.#engine.reconciler.review();
    return metadata.settings;
  }

  /** One pass, both ways, between a folder on disk and this replica. */
  async syncFolder(folder: string, options?: FolderOptions): Promise<FolderResult> {
    const given = parseOptions(options, 'syncFolder', [
      'allowEmpty',
      'reset',
      'onProgress',
      'signal',
    ]);
    const { syncOnce } = await import('./folder/running.ts');
    return syncOnce(this.#engine, parseText(folder, 'The folder'), given);
  }

  /** A pass whenever either side changes, until the signal fires. It yields the first, and those that did something. */
  async *watchFolder(folder: string, options?: FolderOptions): AsyncGenerator<FolderResult, void> {
    const given = parseOptions(options, 'watchFolder', [
      'allowEmpty',
      'reset',
      'onProgress',
      'signal',
    ]);
    const { keepInSync } = await import('./folder/running.ts');
    yield* keepInSync(this.#engine, parseText(folder, 'The folder'), given);
  }

  async #find(path: string, id?: string): Promise<Version | undefined> {
    const { parts, tree, history } = this.#engine;
    await parts.metadata.refresh();
    const present = tree.at(path);
    if (id === undefined || id === present?.id) return present;
    const version = await history.find(path, parseText(id, 'The version'));
    return version?.kind === 'deleted' ? undefined : version;
  }

  async #require(path: string, id?: string): Promise<Version> {
    const version = await this.#find(path, id);
    if (version === undefined)
      throw new FileError('not found', path, id === undefined ? '' : ' in that version');
    return version;
  }
}
