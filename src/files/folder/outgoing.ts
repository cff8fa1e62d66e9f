// Records the folder's changes in the space.

import { constants } from 'node:fs';
import { systemCode } from '../../base/errors.ts';
import type { GcGuard } from '../chunks/chunk-store.ts';
import { forEachConcurrently } from '../concurrency.ts';
import {
  type Entry,
  isAlike,
  isLinkTarget,
  type Parent,
  type Version,
} from '../metadata/version.ts';
import { isWithin, parentOf } from '../paths.ts';
import type { Change } from '../tree.ts';
import type { Pass } from './pass.ts';
import type { Found, Scan } from './scan.ts';
import { identityIn, type Synced, signatureOf, syncedAs, trustedSignatureOf } from './state.ts';

const filesAtOnce = 8;
const readBytes = 2 << 20;
/** Changes are recorded in groups, so that others can begin to fetch, and an interruption loses little. */
const groupFiles = 1_000;
const groupBytes = 64 << 20;

interface Read {
  readonly path: string;
  readonly entry: Change['entry'];
  readonly signature: string;
  readonly isMount?: boolean;
}

export async function sendChanges(
  pass: Pass,
  { found, unknown }: Scan,
  mayWrite: boolean,
): Promise<void> {
  const { state, engine } = pass.folder;
  const { contentStore } = engine.parts;
  const isUnknown = (path: string): boolean =>
    unknown.has(path) || (path !== '' && isUnknown(parentOf(path)));
  const gone = [...state.entries].filter(
    ([path, { kind }]) =>
      !found.has(path) && !isUnknown(path) && !pass.isIgnored(path, kind === 'directory'),
  );
  const byIdentity = new Map(
    gone.flatMap(([path, one]) =>
      one.kind === 'file' && one.signature ? [[identityIn(one.signature), path]] : [],
    ),
  );
  // An implied directory that has lost its files, and is still on disk, must now get a version of its own.
  for (const parent of new Set(gone.map(([path]) => parentOf(path))))
    if (found.get(parent)?.kind === 'directory' && state.entries.get(parent)?.id === '')
      state.set(parent, undefined);
  const changed = [...found]
    .filter(([path, now]) => !isUnchanged(pass, state.entries.get(path), now))
    .sort(([a], [b]) => (a < b ? -1 : 1));
  for (const path of unknown) pass.unsent.add(path);
  pass.begin(
    'reading',
    changed.reduce((sum, [, { kind, size }]) => sum + (kind === 'file' ? size : 0), 0),
  );

  const moved = new Set<string>();
  const deletions = new Map(
    gone
      .sort(([a], [b]) => (a < b ? 1 : -1))
      .map(([path]): [string, Read] => [path, { path, entry: { kind: 'deleted' }, signature: '' }]),
  );
  /** A directory's contents are deleted in the same write that replaces it with a file, or they would clash with that file. */
  const displacedBy = ({ path, entry }: Read): Read[] =>
    entry.kind !== 'directory' && state.entries.get(path)?.kind === 'directory'
      ? [...deletions.values()].filter(
          (one) => isWithin(one.path, path) && deletions.delete(one.path),
        )
      : [];
  for (const group of groupsOf(changed)) {
    const gcGuard = contentStore.chunks.gcGuard();
    try {
      const reads: Read[] = [];
      await forEachConcurrently(group, filesAtOnce, async ([path, now]) => {
        const read = await readEntry(pass, path, now, gcGuard).catch((error: unknown) =>
          systemCode(error) === 'ENOENT' ? undefined : void pass.skipFor(path, 'read', error),
        );
        if (read === undefined) return void pass.unsent.add(path);
        const from = byIdentity.get(identityIn(now.signature));
        const isMove =
          from !== undefined &&
          !moved.has(from) &&
          state.entries.get(from)?.content === read.entry.content;
        if (isMove) moved.add(from);
        reads.push(isMove ? { ...read, entry: { ...read.entry, movedFrom: from } } : read);
      });
      await contentStore.keep(
        reads.map(({ entry }) => entry.content),
        gcGuard,
      );
      await record(pass, [...reads.flatMap(displacedBy), ...reads], mayWrite, moved);
    } finally {
      gcGuard.release();
    }
  }
  // Last, so that a file is at its new path before it leaves the old one.
  await record(pass, [...deletions.values()], mayWrite, moved);
}

function isUnchanged({ folder }: Pass, synced: Synced | undefined, now: Found): boolean {
  const { contentStore, cachePolicy } = folder.engine.parts;
  if (synced?.kind !== now.kind) return false;
  if (now.kind === 'directory') return now.isMount === (synced.isMount ?? false);
  // The folder may have the only copy that is left of chunks which this replica has lost.
  return (
    synced.signature === now.signature &&
    (cachePolicy.isCache ||
      contentStore.isWhole(synced.content) ||
      !folder.engine.parts.metadata.uses.has(synced.content as string))
  );
}

function* groupsOf(changed: readonly [string, Found][]): Generator<[string, Found][], void> {
  let [group, bytes]: [[string, Found][], number] = [[], 0];
  for (const one of changed) {
    bytes += one[1].size;
    if (group.push(one) < groupFiles && bytes < groupBytes) continue;
    yield group;
    [group, bytes] = [[], 0];
  }
  if (group.length > 0) yield group;
}

/** Reads and stores one path. Undefined if it was skipped, as when it changed during the read. */
async function readEntry(
  pass: Pass,
  path: string,
  { kind, signature, isMount }: Found,
  gcGuard: GcGuard,
): Promise<Read | undefined> {
  const { disk, engine, state } = pass.folder;
  if (kind === 'directory') return { path, entry: { kind }, signature, isMount };
  if (kind === 'link') {
    const target = await disk.readlink(pass.onDisk(path));
    if (isLinkTarget(target) && !target.includes('\ufffd'))
      return { path, entry: { kind, target }, signature };
    return void pass.skip(path, 'is a link whose target is not Unicode');
  }
  // It may have become a link, or a pipe, since it was listed.
  const handle = await disk.open(
    pass.onDisk(path),
    constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK,
  );
  try {
    const [seenAtMs, size] = [Date.now(), Number.parseInt(signature, 36)];
    const readAt = (position: number): Promise<Uint8Array> => {
      const buffer = Buffer.allocUnsafe(Math.min(readBytes, size - position));
      const reading = handle
        .read(buffer, 0, buffer.length, position)
        .then(({ bytesRead }) => buffer.subarray(0, bytesRead));
      reading.catch(() => {});
      return reading;
    };
    async function* pieces(): AsyncGenerator<Uint8Array, void> {
      for (let [position, next] = [0, size > 0 ? readAt(0) : undefined]; next; ) {
        const piece = await next;
        position += piece.length;
        next = piece.length > 0 && position < size ? readAt(position) : undefined;
        pass.advance(piece.length);
        yield piece;
      }
    }
    const content = await engine.parts.contentStore.cut(pieces(), gcGuard);
    const stats = await handle.stat({ bigint: true });
    if (signatureOf(stats) !== signature)
      return void pass.skip(path, 'changed while it was read, and is left for the next pass');
    const isExecutable =
      process.platform === 'win32'
        ? state.entries.get(path)?.executable
        : (stats.mode & 0o100n) !== 0n;
    const entry: Entry = {
      kind,
      content,
      executable: isExecutable || undefined,
      modifiedMs: Number(stats.mtimeMs),
    };
    const trusted = trustedSignatureOf(stats, seenAtMs);
    if (trusted === '') pass.seen.set(path, signature);
    return { path, entry, signature: trusted };
  } finally {
    await handle.close();
  }
}

async function record(
  pass: Pass,
  reads: readonly Read[],
  mayWrite: boolean,
  moved: ReadonlySet<string>,
): Promise<void> {
  const { state, engine } = pass.folder;
  const { tree, editor, parts } = engine;
  const note = ({ path, entry, signature, isMount }: Read, version: Version): void => {
    const before = state.entries.get(path);
    const isFinal = before?.id === version.id ? before.isFinal : undefined;
    // The time is the disk's, which may differ from the version's without either having changed.
    const synced = {
      ...syncedAs(version, signature),
      modifiedMs: entry.modifiedMs,
      isFinal,
      isMount: isMount || undefined,
    };
    state.set(path, entry.kind === 'deleted' ? undefined : synced);
  };
  await editor.mutex.run(async () => {
    await parts.metadata.refresh();
    const due: (Read & Change)[] = [];
    for (const read of reads) {
      const { path, entry } = read;
      const known = await knownVersionOf(pass, read);
      if (known) note(read, known);
      else if (mayWrite)
        due.push({ ...read, parent: parentOfEdit(tree.versionAt(path), state.entries.get(path)) });
      else if (entry.kind === 'deleted') state.set(path, undefined);
      else {
        pass.unsent.add(path);
        pass.skip(path, 'has changed here, and this member may not write');
      }
    }
    const versions = await tree.offer(
      due.map(({ path, entry, parent }) => ({
        path,
        parent,
        entry: withProperties(entry, tree.versionAt(path)),
      })),
    );
    for (const [index, read] of due.entries()) {
      const { path, entry } = read;
      const { sent } = pass.result;
      if (entry.kind === 'deleted') sent.deleted += Number(!moved.has(path));
      else
        sent[
          entry.movedFrom !== undefined ? 'renamed' : state.entries.has(path) ? 'changed' : 'added'
        ]++;
      note(read, versions[index] as Version);
    }
  });
  await state.save();
}

const withProperties = (entry: Change['entry'], old: Version | undefined): Change['entry'] =>
  old?.kind === entry.kind ? { ...entry, properties: old.properties } : entry;

/**
 * The existing version that matches what is on disk, if any: the file may only have been touched, or a crash
 * may have lost the record of it.
 */
async function knownVersionOf(
  { folder, isCopy }: Pass,
  { path, entry }: Read,
): Promise<Version | undefined> {
  const { tree, history } = folder.engine;
  const [present, synced] = [tree.at(path), folder.state.entries.get(path)];
  if (entry.kind === 'deleted')
    return present ? undefined : { ...entry, id: '', by: '', atMs: 0, after: [] };
  const isAsSynced = synced !== undefined && isAlike(entry, synced);
  if (isAsSynced && entry.modifiedMs === synced.modifiedMs)
    return { ...entry, id: synced.id, by: '', atMs: 0, after: [] };
  if (
    present?.id &&
    isAlike(entry, present) &&
    (!isAsSynced || entry.modifiedMs === present.modifiedMs)
  )
    return present;
  // A file that has come back, as from the trash, is new, whatever it once was.
  if (entry.kind !== 'file' || !(synced ? tree.versionAt(path) : present)) return undefined;
  const isIt = (version: Version): boolean =>
    (isCopy || version.id > (synced?.id ?? '')) &&
    isAlike(entry, version) &&
    version.modifiedMs === entry.modifiedMs;
  return (await history.of(path)).find(([at, version]) => at === path && isIt(version))?.[1];
}

/** An edit's parent is the version that was synced, or the space's current version if that has the same contents. */
function parentOfEdit(
  present: Version | undefined,
  synced: Synced | undefined,
): Parent | undefined {
  return present && isAlike(present, synced) ? present : synced;
}
