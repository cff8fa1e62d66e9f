// Applies the space's changes to the folder.
import { UnreachableError } from '../../base/errors.ts';
import { type ContentId, sizeOf } from '../chunks/content.ts';
import { forEachConcurrently, Semaphore } from '../concurrency.ts';
import { isAlike, type Version } from '../metadata/version.ts';
import { parentOf } from '../paths.ts';
import type { Pass } from './pass.ts';
import { ObstructedError, Placer } from './placing.ts';
import { type Synced, syncedAs } from './state.ts';

const filesAtOnce = 32;
const bytesAtOnce = 32 << 20;
const groupFiles = 2_000;
/** What Windows would read as a drive, a stream or a device, or would silently alter. */
const unfitForWindows =
  /[\\:*?"<>|\p{Cc}]|[. ](\/|$)|(^|\/)(con|prn|aux|nul|com\d|lpt\d)([./]|$)/iu;

export async function receiveChanges(pass: Pass): Promise<void> {
  const { state, engine } = pass.folder;
  const { metadata, contentStore, cachePolicy } = engine.parts;
  await metadata.refresh();
  const isHeldBack = (path: string): boolean =>
    path !== '' && (pass.unsent.has(path) || isHeldBack(parentOf(path)));
  const isOurs = (path: string, kind: Version['kind']): boolean =>
    !isHeldBack(path) && !pass.isIgnored(path, kind === 'directory');
  const notYetMoved = new Set<string>();
  const shown = new Map(engine.tree.beneath(''));
  const [stale, due, lacking]: [[string, Synced][], [string, Version][], ContentId[]] = [
    [],
    [],
    [],
  ];

  for (const [path, version] of shown) {
    const synced = state.entries.get(path);
    const isFinal =
      (metadata.names.get(path)?.id === version.id && !metadata.tentative.has(path)) || undefined;
    if (
      synced &&
      isAlike(version, synced) &&
      (version.kind !== 'file' ||
        synced.id === version.id ||
        synced.modifiedMs === version.modifiedMs)
    ) {
      if (synced.id !== version.id || (isFinal && !synced.isFinal))
        state.set(path, { ...synced, id: version.id, isFinal });
    } else if (!isOurs(path, version.kind) || (synced && !mayGo(pass, path, synced))) {
    } else if (process.platform === 'win32' && unfitForWindows.test(path)) {
      pass.skip(path, 'has a name that Windows does not allow');
    } else if (
      cachePolicy.isCache &&
      !(synced || state.entries.has(version.movedFrom ?? '')) &&
      version.kind === 'file' &&
      !cachePolicy.isPinned(path) &&
      !state.entries.has(version.conflictOf ?? '')
    ) {
    } else if (contentStore.isWhole(version.content) || version.content === synced?.content) {
      due.push([path, version]);
      if (synced && (synced.kind === 'directory') !== (version.kind === 'directory'))
        stale.push([path, synced]);
    } else {
      lacking.push(version.content as ContentId);
      if (version.movedFrom !== undefined) notYetMoved.add(version.movedFrom);
    }
  }
  for (const [path, synced] of state.entries)
    if (
      !shown.has(path) &&
      !notYetMoved.has(path) &&
      isOurs(path, synced.kind) &&
      mayGo(pass, path, synced)
    )
      stale.push([path, synced]);
  pass.result.waiting = lacking.length;
  if (cachePolicy.isCache)
    await cachePolicy.request(lacking).then(() => engine.reconciler.reconsider(lacking));

  await apply(pass, stale, due);
  await cachePolicy.withdraw(
    due.flatMap(([path, { id, content }]) =>
      content && state.entries.get(path)?.id === id ? content : [],
    ),
  );
}

/** Whether the space has what is on disk, so that it may be replaced. If not, the next pass offers it again. */
function mayGo(pass: Pass, path: string, synced: Synced): boolean {
  const { state, engine } = pass.folder;
  const { metadata } = engine.parts;
  const version = engine.tree.versionAt(path);
  const isKept =
    synced.content === undefined ||
    metadata.claims.has(synced.content) ||
    metadata.codings.has(synced.content);
  const isReplaced =
    version !== undefined &&
    (version.after.includes(synced.id) || isKept || (synced.isFinal && version.id > synced.id));
  if (isReplaced || (synced.kind === 'directory' && synced.id === '')) return true;
  state.set(path, undefined);
  pass.isAnotherDue = true;
  return false;
}

async function apply(
  pass: Pass,
  stale: [string, Synced][],
  due: [string, Version][],
): Promise<void> {
  const { state, engine } = pass.folder;
  const { received } = pass.result;
  const placer = new Placer(pass);
  const each = (path: string, work: () => Promise<void>): Promise<void> => {
    pass.throwIfStopped();
    return work().catch((error: unknown) => {
      if (error instanceof UnreachableError) pass.result.waiting++;
      else if (error instanceof ObstructedError) pass.skip(path, error.message);
      else pass.skipFor(path, 'written', error);
    });
  };
  const movedFrom = new Set(due.flatMap(([, version]) => version.movedFrom ?? []));
  const replaced = new Set(due.map(([path]) => path));
  const remove = ([path, synced]: [string, Synced]): Promise<void> =>
    each(path, async () => {
      // A directory that still holds ignored files stays on disk and in the state, so it is not taken for a new one.
      if (!(await placer.remove(path, synced))) return;
      state.set(path, undefined);
      if (!movedFrom.has(path) && !replaced.has(path)) received.deleted++;
    });
  const gone = new Set(stale.map(([path]) => path));
  const put = ([path, version]: [string, Version]): Promise<void> =>
    each(path, async () => {
      const synced = state.entries.get(path);
      if (gone.has(path) && synced)
        throw new ObstructedError('cannot be written, as what was there before is still in use');
      let signature = '';
      if (version.kind === 'directory') await placer.directory(path);
      else if (
        synced?.kind === 'file' &&
        version.kind === 'file' &&
        synced.content === version.content
      )
        signature = await placer.retouch(path, version, synced);
      else signature = await placer.put(path, version, synced);
      const isFinal =
        engine.parts.metadata.names.get(path)?.id === version.id &&
        !engine.parts.metadata.tentative.has(path);
      state.set(path, { ...syncedAs(version, signature), isFinal: isFinal || undefined });
      received[
        synced || gone.has(path)
          ? 'changed'
          : gone.has(version.movedFrom ?? '')
            ? 'renamed'
            : 'added'
      ]++;
    });

  pass.begin(
    'writing',
    due.reduce((sum, [, { content }]) => sum + sizeOf(content), 0),
  );
  const ofKind = (kind: Version['kind']): [string, Version][] =>
    due.filter(([, version]) => version.kind === kind);
  const save = (): Promise<void> => placer.flush().then(() => state.save());
  try {
    // Deletions first, as a disk may take an old name and a new one for the same.
    await forEachConcurrently(
      stale.filter(([, { kind }]) => kind !== 'directory'),
      filesAtOnce,
      remove,
    );
    await forEachConcurrently(
      stale.filter(([, { kind }]) => kind === 'directory').sort(([a], [b]) => (a < b ? 1 : -1)),
      1,
      remove,
    );
    await forEachConcurrently(ofKind('directory'), filesAtOnce, put);
    const [files, room] = [ofKind('file'), new Semaphore(bytesAtOnce)];
    for (let start = 0; start < files.length; start += groupFiles) {
      await forEachConcurrently(files.slice(start, start + groupFiles), filesAtOnce, (file) =>
        room.run(() => put(file), sizeOf(file[1].content)),
      );
      await save();
    }
    // Links come last, so that nothing in this pass is written through a link.
    await forEachConcurrently(ofKind('link'), filesAtOnce, put);
  } finally {
    await save();
  }
}
