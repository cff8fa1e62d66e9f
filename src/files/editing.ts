// The changes that a file system offers, with its checks.
import { utf8Length } from '../base/bytes.ts';
import { InvalidInputError, LimitError } from '../base/errors.ts';
import { formatBytes } from '../base/limits.ts';
import { throwIfAborted } from '../base/waiting.ts';
import { quoted } from '../base/words.ts';
import type { Pieces } from './chunks/cutting.ts';
import { forEachConcurrently, Semaphore } from './concurrency.ts';
import { FileError } from './errors.ts';
import type { History } from './history.ts';
import { fileLimits } from './limits.ts';
import { locksIn, membershipOf } from './membership.ts';
import {
  type Entry,
  entryOf,
  isLinkTarget,
  isVersionId,
  type Parent,
  type Version,
} from './metadata/version.ts';
import type { Parts } from './parts.ts';
import { isWithin, parentOf, parsePath } from './paths.ts';
import { type Change, statOf, type Tree } from './tree.ts';
import type { Attributes, FileStat, FileWriteOptions } from './types.ts';

export interface Guard {
  ifVersion?: string | null;
}

const deleted: Entry = { kind: 'deleted' };
const filesAtOnce = 8;

export class Editor {
  readonly #parts: Parts;
  readonly #tree: Tree;
  readonly #history: History;
  /** Changes run one at a time, so that what each has checked still holds when it is recorded. */
  readonly mutex: Semaphore = new Semaphore();

  constructor(parts: Parts, tree: Tree, history: History) {
    this.#parts = parts;
    this.#tree = tree;
    this.#history = history;
  }

  async write(path: string, pieces: Pieces, options: FileWriteOptions): Promise<FileStat> {
    const { contentStore, environment } = this.#parts;
    const { signal, basedOn } = options;
    const check = (): Version | undefined => {
      const old = this.#guarded(path, options);
      if (old?.kind === 'directory') throw new FileError('is a directory', path);
      this.#checkParents(path);
      return old;
    };
    if (basedOn != null && !isVersionId(basedOn))
      throw new InvalidInputError('"basedOn" must be a version of the file, or null.');
    // Check before reading the bytes too, since there may be many.
    await this.#edit(() => void check(), [path]);
    const gcGuard = contentStore.chunks.gcGuard();
    try {
      const content = await contentStore.cut(unlessAborted(pieces, signal), gcGuard);
      await contentStore.keep([content], gcGuard);
      // A version that has become a conflict copy, or has been pruned, is known only by its id.
      const basis: Parent | undefined = basedOn
        ? ((await this.#history.find(path, basedOn)) ?? { ...deleted, id: basedOn })
        : undefined;
      const [version] = await this.#edit(() => {
        const old = check();
        const kept = old?.kind === 'file' ? entryOf(old) : undefined;
        const entry = withAttributes(
          { ...kept, kind: 'file', content },
          { ...options, modifiedMs: options.modifiedMs ?? environment.nowMs() },
        );
        const isStale =
          basedOn !== undefined &&
          old !== undefined &&
          old.id !== basedOn &&
          !(basis?.kind === 'file' && old.content === basis.content);
        return [{ path, entry, parent: isStale ? basis : this.#tree.versionAt(path) }];
      }, [path]);
      return statOf(path, version as Version);
    } finally {
      gcGuard.release();
    }
  }

  /** Writes many files with one flush and few transactions. No path may lie within another. */
  async writeAll(files: ReadonlyMap<string, Pieces>, signal?: AbortSignal): Promise<void> {
    const { contentStore, environment } = this.#parts;
    const contents = new Map<string, Entry['content']>();
    const gcGuard = contentStore.chunks.gcGuard();
    try {
      await forEachConcurrently(files, filesAtOnce, async ([path, pieces]) =>
        contents.set(path, await contentStore.cut(unlessAborted(pieces, signal), gcGuard)),
      );
      await contentStore.keep([...contents.values()], gcGuard);
      const modifiedMs = environment.nowMs();
      const changeOf = (path: string): Change => {
        if (this.#tree.at(path)?.kind === 'directory') throw new FileError('is a directory', path);
        this.#checkParents(path);
        const content = contents.get(path);
        return this.#change(path, withAttributes({ kind: 'file', content }, { modifiedMs }));
      };
      await this.#edit(() => [...files.keys()].map(changeOf), []);
    } finally {
      gcGuard.release();
    }
  }

  async create(path: string, entry: Entry): Promise<void> {
    if (entry.kind === 'link' && !isLinkTarget(entry.target))
      throw new InvalidInputError(
        `A link's target is text of 1 to ${fileLimits.maxTargetBytes} bytes.`,
      );
    await this.#edit(() => {
      if (this.#tree.at(path)) throw new FileError('exists', path);
      this.#checkParents(path);
      return [this.#change(path, entry)];
    }, [path]);
  }

  async update(path: string, attributes: Attributes & Guard): Promise<void> {
    await this.#edit(() => {
      const old = this.#existing(path, attributes);
      if (path === '') throw new InvalidInputError('The root has no attributes.');
      return [this.#change(path, withAttributes(entryOf(old), attributes))];
    }, [path]);
  }

  async remove(path: string, options: Guard & { recursive?: boolean }): Promise<void> {
    await this.#edit(() => {
      if (path === '') throw new InvalidInputError('The root cannot be removed.');
      this.#existing(path, options);
      const beneath = [...this.#tree.beneath(path)];
      if (beneath.length > 0 && !options.recursive) throw new FileError('not empty', path);
      return [...beneath.map(([one]) => one).reverse(), path].map((one) =>
        this.#change(one, deleted),
      );
    }, [path]);
  }

  /** What is at `to` is replaced only with `overwrite`, and then with all that is beneath it. */
  async copy(
    from: string,
    to: string,
    options: Guard & { overwrite?: boolean; moves?: boolean; shallow?: boolean },
  ): Promise<void> {
    await this.#edit(
      () => {
        const tree = this.#tree;
        const source = this.#existing(from, options);
        if (isWithin(to, from) || isWithin(from, to))
          throw new InvalidInputError(
            `${quoted(from || '/')} and ${quoted(to || '/')} must not lie within each other.`,
          );
        if (tree.at(to) && !options.overwrite) throw new FileError('exists', to);
        this.#checkParents(to);
        const sources = [[from, source] as const, ...(options.shallow ? [] : tree.beneath(from))];
        const copies = sources.map(([path, version]) =>
          this.#change(parsePath(to + path.slice(from.length)), {
            ...entryOf(version),
            movedFrom: options.moves ? path : undefined,
          }),
        );
        const filled = new Set(copies.map(({ path }) => path));
        const displaced = [...tree.beneath(to)].filter(([path]) => !filled.has(path));
        const gone = [...displaced, ...(options.moves ? sources : [])].reverse();
        // The copies first, so that a crash between two writes loses nothing.
        return [...copies, ...gone.map(([path]) => this.#change(path, deleted))];
      },
      options.moves ? [from, to] : [to],
    );
  }

  async restore(path: string, version: Version): Promise<void> {
    await this.#edit(() => {
      if (this.#tree.at(path)?.kind === 'directory' && version.kind !== 'directory')
        throw new FileError('is a directory', path);
      this.#checkParents(path);
      return [this.#change(path, entryOf(version))];
    }, [path]);
  }

  #edit(make: () => Change[] | undefined, paths: readonly string[]): Promise<Version[]> {
    const { db, metadata } = this.#parts;
    return this.mutex.run(async () => {
      const [locks] = await Promise.all([locksIn(db), metadata.refresh()]);
      const changes = make();
      const touched = changes?.map(({ path }) => path) ?? paths;
      for (const lock of locks.filter(({ member }) => member !== db.id)) {
        const path = touched.find((one) => isWithin(one, lock.path));
        if (path !== undefined)
          throw new FileError(
            'locked',
            path,
            ` by ${(await membershipOf(db)).nameOf(lock.member)}`,
          );
      }
      return changes ? this.#tree.offer(changes) : [];
    });
  }

  #change(path: string, entry: Change['entry']): Change {
    const parent = this.#tree.versionAt(path);
    // A file that is hidden by a directory of the same name was never shown, so it is not this change's parent.
    const isHidden = parent?.kind !== 'deleted' && this.#tree.at(path) !== parent;
    return { path, entry, parent: isHidden ? undefined : parent };
  }

  #guarded(path: string, { ifVersion }: Guard): Version | undefined {
    const version = this.#tree.at(path);
    if (ifVersion === undefined || ifVersion === (version?.id ?? null)) return version;
    throw new FileError(ifVersion === null ? 'exists' : 'changed', path);
  }

  #existing(path: string, guard: Guard): Version {
    if (this.#tree.at(path) === undefined) throw new FileError('not found', path);
    return this.#guarded(path, guard) as Version;
  }

  /** Throws if a parent is not a directory. Missing parents are implied. */
  #checkParents(path: string): void {
    for (let at = parentOf(path); at !== ''; at = parentOf(at))
      if ((this.#tree.at(at)?.kind ?? 'directory') !== 'directory')
        throw new FileError('not a directory', at);
  }
}

function withAttributes(entry: Entry, { executable, modifiedMs, properties }: Attributes): Entry {
  if (modifiedMs !== undefined && !(Math.abs(modifiedMs) <= 8.64e15))
    throw new InvalidInputError('"modifiedMs" must be a time, in milliseconds since 1970.');
  if (Object.values(properties ?? {}).some((value) => typeof value !== 'string'))
    throw new InvalidInputError('Each of a file\'s "properties" must be text.');
  if (utf8Length(JSON.stringify(properties ?? {})) > fileLimits.maxPropertyBytes)
    throw new LimitError(
      `A file's properties take at most ${formatBytes(fileLimits.maxPropertyBytes)}.`,
    );
  const kept = properties ?? entry.properties;
  return {
    ...entry,
    executable: (entry.kind === 'file' && (executable ?? entry.executable)) || undefined,
    modifiedMs: modifiedMs === undefined ? entry.modifiedMs : Math.floor(modifiedMs),
    properties: kept && Object.keys(kept).length > 0 ? kept : undefined,
  };
}

async function* unlessAborted(
  pieces: Pieces,
  signal: AbortSignal | undefined,
): AsyncGenerator<Uint8Array, void> {
  for await (const piece of pieces) {
    throwIfAborted(signal, 'storing the file');
    if (!(piece instanceof Uint8Array))
      throw new InvalidInputError('A file is text, bytes, or a stream of bytes.');
    yield piece;
  }
}
