// What a user is told of files and their versions.
import { counted } from '../base/words.ts';
import { sizeOf } from './chunks/content.ts';
import type { Engine } from './engine.ts';
import { FileError } from './errors.ts';
import { type Lock, locksIn } from './membership.ts';
import type { Version } from './metadata/version.ts';
import { isWithin, parentOf } from './paths.ts';
import type { ReplicationPolicy } from './replication.ts';
import { statOf } from './tree.ts';
import type { FileStatus, FileVersion } from './types.ts';

/** The conflict copies of each path. */
export function conflictsIn({ parts, tree }: Engine): Map<string, string[]> {
  const copies = new Map<string, string[]>();
  for (const path of new Set([...parts.metadata.names.keys(), ...parts.metadata.offers.keys()])) {
    const lost = tree.versionAt(path)?.conflictOf;
    if (lost !== undefined) copies.set(lost, [...(copies.get(lost) ?? []), path].sort());
  }
  return copies;
}

/** Of a path and all beneath it, or with `isShallow` of what is directly in it. Another member's new file is listed while it is on its way. */
export async function statusOf(
  engine: Engine,
  top: string,
  isShallow: boolean,
): Promise<FileStatus[]> {
  const { parts, tree } = engine;
  const { metadata, contentStore } = parts;
  const [replication, locks] = await Promise.all([engine.replication(), locksIn(parts.db)]);
  const { nameOf } = replication.membership;
  const own = tree.at(top);
  const shown = new Map(
    own?.kind === 'directory'
      ? isShallow
        ? tree.childrenOf(top)
        : tree.beneath(top)
      : own
        ? [[top, own]]
        : [],
  );
  for (const [path, offers] of metadata.offers) {
    const isListed = isShallow ? parentOf(path) === top || path === top : isWithin(path, top);
    const coming = [...offers.values()].find(({ kind }) => kind !== 'deleted');
    if (isListed && coming && tree.at(path) === undefined) shown.set(path, coming);
  }
  if (own === undefined && shown.size === 0) throw new FileError('not found', top);
  const conflicts = conflictsIn(engine);
  return [...shown].map(([path, version]): FileStatus => {
    const lock = locks.find((one) => isWithin(path, one.path));
    const waitingFor = obstacleTo(path, version, engine, replication, lock);
    const { conflictOf, content, by } = version;
    return {
      ...statOf(path, version),
      status:
        conflictOf !== undefined || conflicts.has(path)
          ? 'conflict'
          : waitingFor
            ? 'tentative'
            : 'committed',
      ...(waitingFor && { waitingFor }),
      ...(by && { by: nameOf(by) }),
      here: contentStore.isWhole(content),
      holders: content ? replication.holdersOf(content).map(nameOf).sort() : [],
      ...(lock && { lockedBy: nameOf(lock.member) }),
      ...(conflictOf !== undefined && { conflictOf }),
      ...(conflicts.has(path) && { conflicts: conflicts.get(path) }),
    };
  });
}

function obstacleTo(
  path: string,
  version: Version,
  { parts }: Engine,
  replication: ReplicationPolicy,
  lock: Lock | undefined,
): string | undefined {
  const { names, tentative } = parts.metadata;
  if (version.id === '' || names.get(path)?.id === version.id)
    return tentative.has(path) ? 'a quorum' : undefined;
  if (lock && lock.member !== version.by)
    return `the lock of ${replication.membership.nameOf(lock.member)} to end`;
  if (version.content && !replication.keepingOf(version.content))
    return 'its chunks, which no member is known to have';
  const short =
    version.content && !version.isCarried
      ? replication.copies - replication.holdersOf(version.content).length
      : 0;
  return short > 0
    ? `its chunks to reach ${counted(short, 'more member')}`
    : 'a member that may write to place it';
}

export async function logOf(engine: Engine, path: string): Promise<FileVersion[]> {
  const { metadata, contentStore } = engine.parts;
  const [{ membership }, versions] = await Promise.all([
    engine.replication(),
    engine.history.of(path),
  ]);
  if (versions.length === 0) throw new FileError('not found', path, ', and has no history');
  return versions.map(([at, { id, kind, content, atMs, by, movedFrom, conflictOf }]) => {
    const isOffered = [...(metadata.offers.get(at)?.values() ?? [])].some(
      (offer) =>
        offer.id === id || (offer.after.includes(id) && id > (metadata.names.get(at)?.id ?? '')),
    );
    const isHead = metadata.names.get(at)?.id === id;
    return {
      version: id,
      path: at,
      kind,
      size: sizeOf(content),
      atMs,
      by: membership.nameOf(by),
      status:
        isOffered || (isHead && metadata.tentative.has(at))
          ? 'tentative'
          : isHead && at === path
            ? 'current'
            : 'replaced',
      here: contentStore.isWhole(content),
      ...(movedFrom !== undefined && { movedFrom }),
      ...(conflictOf !== undefined && { conflictOf }),
    };
  });
}
