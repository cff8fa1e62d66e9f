// The files as this replica shows them: the current versions, overlaid with the offers that are expected to replace them.
import { utf8Length } from '../base/bytes.ts';
import type { MutationJson } from '../machine/transaction-json.ts';
import type { GcGuard } from './chunks/chunk-store.ts';
import { rootOf, sizeOf } from './chunks/content.ts';
import { claimKey, offerKey, versionKey } from './metadata/rows.ts';
import { resolutionOf } from './metadata/settling.ts';
import {
  type Entry,
  isAlike,
  keptAncestors,
  nextVersion,
  type Parent,
  type Version,
} from './metadata/version.ts';
import { inGroups, type Parts } from './parts.ts';
import { conflictPathOf } from './paths.ts';
import type { FileStat } from './types.ts';

export interface Change {
  readonly path: string;
  readonly entry: Entry & Pick<Version, 'movedFrom'>;
  /** The version that the change's author saw at the path. */
  readonly parent: Parent | undefined;
}

/** The version of a directory that exists only because something is in it. */
const implied: Version = { kind: 'directory', id: '', by: '', atMs: 0, after: [] };

export class Tree {
  showsOthersOffers: (path: string) => boolean = () => false;
  readonly #parts: Parts;
  /** A write that failed may yet turn out to have landed, so its contents stay until another succeeds. */
  #doubtful: GcGuard | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /**
   * The version to show at a path, which may be a deletion. Another member's offer shows only if its chunks
   * are here and it would become current. It may still be waiting for more copies, or for a member that can
   * settle it.
   */
  versionAt(path: string): Version | undefined {
    const { metadata, contentStore, db } = this.#parts;
    const offers = metadata.offers.get(path);
    let version = metadata.latestOffer(path, db.id) ?? metadata.names.get(path);
    for (const offer of (this.showsOthersOffers(path) && offers?.values()) || [])
      if (contentStore.isWhole(offer.content) && resolutionOf(offer, version) === 'placed')
        version = offer;
    return version;
  }

  /** Undefined if nothing is there. Whatever has something beneath it is a directory. */
  at(path: string): Version | undefined {
    const version = this.versionAt(path);
    if (version?.kind === 'directory') return version;
    if (path === '' || this.#hasChildren(path)) return implied;
    return version?.kind === 'deleted' ? undefined : version;
  }

  childrenOf(path: string): [path: string, version: Version][] {
    return [...(this.#parts.metadata.children.get(path)?.keys() ?? [])].sort().flatMap((child) => {
      const version = this.at(child);
      return version ? [[child, version]] : [];
    });
  }

  /** All beneath a path, each directory before what it holds. */
  *beneath(path: string): Generator<[path: string, version: Version], void> {
    const stack = this.childrenOf(path).reverse();
    for (let next = stack.pop(); next; next = stack.pop()) {
      yield next;
      if (next[1].kind === 'directory')
        for (const child of this.childrenOf(next[0]).reverse()) stack.push(child);
    }
  }

  /** Records the changes as offers, and gives their versions. Their contents must be on disk. */
  async offer(changes: readonly Change[]): Promise<Version[]> {
    const { db, metadata, contentStore } = this.#parts;
    const carried = new Set(
      changes.flatMap(({ entry }) => (this.#hasPlace(entry) ? entry.content : [])),
    );
    const offers = changes.map((change) =>
      this.#offerOf(change, carried.has(change.entry.content)),
    );
    try {
      for (const group of inGroups(offers))
        await db.submit({ then: group.flatMap(({ mutations }) => mutations) });
    } catch (error) {
      this.#doubtful ??= contentStore.chunks.gcGuard();
      for (const { entry } of changes)
        if (entry.content) this.#doubtful.has(rootOf(entry.content).hash).catch(() => {});
      throw error;
    }
    await metadata.refresh();
    if (offers.length > 0) {
      this.#doubtful?.release();
      this.#doubtful = undefined;
    }
    return offers.map(({ version }) => version);
  }

  #offerOf(
    { path: wanted, entry, parent }: Change,
    isCarried: boolean,
  ): { version: Version; mutations: MutationJson[] } {
    const { db, metadata, contentStore, cachePolicy, environment } = this.#parts;
    const known = [metadata.names.get(wanted), ...(metadata.offers.get(wanted)?.values() ?? [])];
    const found = known.find((one) => one && one.id === parent?.id);
    const isFinal = found === known[0] && !metadata.tentative.has(wanted);
    const basis = found ? { ...found, isUnsettled: !isFinal } : parent;
    const conflictOf = entry.kind === 'deleted' ? undefined : found?.conflictOf;
    let version = nextVersion(
      { ...entry, conflictOf, isCarried: isCarried || undefined },
      basis,
      db.id,
      environment,
    );
    let path = wanted;
    // This member's earlier offer keeps the path if this change is not based on it, as when two folders edit one file.
    const earlier = metadata.latestOffer(path, db.id);
    if (earlier && earlier.kind !== 'deleted' && !version.after.includes(earlier.id)) {
      if (entry.kind === 'deleted' || isAlike(entry, earlier)) return { version, mutations: [] };
      path = conflictPathOf(wanted, db.name, version.id);
      version = { ...version, after: [], conflictOf: wanted };
    } else if (earlier?.kind === 'deleted' && !version.after.includes(earlier.id)) {
      version = { ...version, after: [...version.after, earlier.id, ...earlier.after] };
    }
    const { content } = entry;
    const mutations: MutationJson[] = [
      // The new offer replaces its ancestors' offers, so a run of edits waits as one.
      ...version.after
        .filter((id, age) => age < keptAncestors || id === earlier?.id)
        .map((id) => ({ delete: offerKey(path, { by: db.id, id }) })),
      { put: offerKey(path, version), value: version },
      {
        put: versionKey(path, version.id),
        value: { ...version, after: version.after.slice(0, 1) },
      },
    ];
    if (content !== undefined && contentStore.isWhole(content))
      mutations.push({
        put: claimKey(content, db.id),
        value: cachePolicy.isCache ? 'cache' : 'full',
      });
    return { version, mutations };
  }

  #hasPlace({ content }: Entry): boolean {
    const { uses, names } = this.#parts.metadata;
    return [...(uses.get(content ?? '')?.keys() ?? [])].some(
      (path) => names.get(path)?.content === content,
    );
  }

  #hasChildren(path: string): boolean {
    for (const child of this.#parts.metadata.children.get(path)?.keys() ?? [])
      if (this.at(child)) return true;
    return false;
  }
}

export function statOf(path: string, version: Version): FileStat {
  const { kind, content, target, modifiedMs, atMs, executable, id, properties } = version;
  return {
    path,
    kind: kind as FileStat['kind'],
    size: target === undefined ? sizeOf(content) : utf8Length(target),
    modifiedMs: modifiedMs ?? atMs,
    executable: executable === true,
    version: id,
    ...(target !== undefined && { target }),
    ...(properties && { properties }),
  };
}
