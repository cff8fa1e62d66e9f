// What a user is told of files and their versions.
import { counted } from '../base/words.ts';
import type { Version } from './catalog/version.ts';
import { sizeOf } from './chunks/content.ts';
import { type Lock, locksIn } from './company.ts';
import type { Custody } from './custody.ts';
import type { Engine } from './engine.ts';
import { FileError } from './errors.ts';
import { isWithin, parentOf } from './paths.ts';
import { statOf } from './tree.ts';
import type { FileStatus, FileVersion } from './types.ts';

/** The copies that each path has. */
export function conflictsIn({ parts, tree }: Engine): Map<string, string[]> {
  const copies = new Map<string, string[]>();
  for (const path of new Set([...parts.catalog.names.keys(), ...parts.catalog.offers.keys()])) {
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
  const { catalog, holdings } = parts;
  const [custody, locks] = await Promise.all([engine.custody(), locksIn(parts.db)]);
  const { nameOf } = custody.company;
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
  for (const [path, offers] of catalog.offers) {
    const isListed = isShallow ? parentOf(path) === top || path === top : isWithin(path, top);
    const coming = [...offers.values()].find(({ kind }) => kind !== 'deleted');
    if (isListed && coming && tree.at(path) === undefined) shown.set(path, coming);
  }
  if (own === undefined && shown.size === 0) throw new FileError('not found', top);
  const conflicts = conflictsIn(engine);
  return [...shown].map(([path, version]): FileStatus => {
    const lock = locks.find((one) => isWithin(path, one.path));
    const waitingFor = obstacleTo(path, version, engine, custody, lock);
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
      here: holdings.isWhole(content),
      holders: content ? custody.holdersOf(content).map(nameOf).sort() : [],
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
  custody: Custody,
  lock: Lock | undefined,
): string | undefined {
  const { names, tentative } = parts.catalog;
  if (version.id === '' || names.get(path)?.id === version.id)
    return tentative.has(path) ? 'a quorum' : undefined;
  if (lock && lock.member !== version.by)
    return `the lock of ${custody.company.nameOf(lock.member)} to end`;
  if (version.content && !custody.keepingOf(version.content))
    return 'its chunks, which no member is known to have';
  const short =
    version.content && !version.isCarried
      ? custody.copies - custody.holdersOf(version.content).length
      : 0;
  return short > 0
    ? `its chunks to reach ${counted(short, 'more member')}`
    : 'a member that may write to place it';
}

export async function logOf(engine: Engine, path: string): Promise<FileVersion[]> {
  const { catalog, holdings } = engine.parts;
  const [{ company }, versions] = await Promise.all([engine.custody(), engine.history.of(path)]);
  if (versions.length === 0) throw new FileError('not found', path, ', and has no history');
  return versions.map(([at, { id, kind, content, atMs, by, movedFrom, conflictOf }]) => {
    const isOffered = [...(catalog.offers.get(at)?.values() ?? [])].some(
      (offer) =>
        offer.id === id || (offer.after.includes(id) && id > (catalog.names.get(at)?.id ?? '')),
    );
    const isHead = catalog.names.get(at)?.id === id;
    return {
      version: id,
      path: at,
      kind,
      size: sizeOf(content),
      atMs,
      by: company.nameOf(by),
      status:
        isOffered || (isHead && catalog.tentative.has(at))
          ? 'tentative'
          : isHead && at === path
            ? 'current'
            : 'replaced',
      here: holdings.isWhole(content),
      ...(movedFrom !== undefined && { movedFrom }),
      ...(conflictOf !== undefined && { conflictOf }),
    };
  });
}
