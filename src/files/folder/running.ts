// Whole passes over a folder: one, or one whenever either side changes.
import type { BigIntStats } from 'node:fs';
import * as realDisk from 'node:fs/promises';
import { join, relative, resolve, sep } from 'node:path';
import { InvalidInputError, messageOf, QuorateError, systemCode } from '../../base/errors.ts';
import { deferred, onAbort } from '../../base/waiting.ts';
import { counted } from '../../base/words.ts';
import { Semaphore } from '../concurrency.ts';
import type { Engine } from '../engine.ts';
import { conflictsIn } from '../reporting.ts';
import type { FolderOptions, FolderResult } from '../types.ts';
import { receiveChanges } from './incoming.ts';
import { sendChanges } from './outgoing.ts';
import { type Disk, type Folder, Pass } from './pass.ts';
import { enlist } from './roots.ts';
import { readIgnored, type Scan, scanFolder } from './scan.ts';
import { FolderState } from './state.ts';
import { FolderWatch } from './watching.ts';

/** An editor's save is several steps, which should be seen as one. */
const quietMs = 100;
const retryMs = 2_000;

/** The folder is not what it was, in a way that must not be read as deletions. */
class FolderAwayError extends InvalidInputError {}

interface Shared {
  readonly folder: Folder;
  readonly mutex: Semaphore;
}

/** Two commands on one folder take turns, with one state. */
async function folderAt(engine: Engine, path: string, disk: Disk): Promise<Shared> {
  const root = await realPathOf(resolve(path), disk);
  const replica = await disk.realpath(engine.parts.db.workspace('files').replicaDirectory);
  if (!`${relative(replica, root)}${sep}`.startsWith(`..${sep}`))
    throw new InvalidInputError(
      `${root} is the replica's own directory, or lies in it. Choose another folder.`,
    );
  const loading =
    engine.folders.get(root) ??
    FolderState.load(engine.parts.rows, root).then((state) => ({ state, mutex: new Semaphore() }));
  engine.folders.set(root, loading);
  const { state, mutex } = await loading;
  return { folder: { engine, disk, root, state }, mutex };
}

/** Resolves the links in a path whose last parts may not exist. */
function realPathOf(path: string, disk: Disk): Promise<string> {
  const parent = resolve(path, '..');
  return disk
    .realpath(path)
    .catch(async () =>
      parent === path ? path : join(await realPathOf(parent, disk), relative(parent, path)),
    );
}

async function survey(pass: Pass, { allowEmpty, reset }: FolderOptions): Promise<Scan> {
  const { disk, root, state } = pass.folder;
  const forget = (paths: Iterable<string>): void => {
    for (const path of [...paths]) state.set(path, undefined);
  };
  const away = (problem: string, cure = ''): FolderAwayError =>
    new FolderAwayError(
      `${root} ${problem}, so nothing was synced. If a drive is unplugged, plug it in. To fill the folder again from the space, use --reset.${cure}`,
    );
  if (reset) forget(state.entries.keys());
  const look = (): Promise<BigIntStats> => disk.lstat(root, { bigint: true });
  const stats = await look()
    .catch(async (error: unknown) => {
      if (systemCode(error) !== 'ENOENT') throw error;
      if (state.entries.size > 0) throw away('has gone');
      await disk.mkdir(root, { recursive: true });
      return look();
    })
    .catch((error: unknown) => {
      throw error instanceof QuorateError
        ? error
        : new InvalidInputError(`Cannot use ${root}: ${messageOf(error)}.`);
    });
  if (!stats.isDirectory()) throw new InvalidInputError(`${root} is not a directory.`);
  await enlist(pass.folder, reset === true);
  pass.isIgnored = await readIgnored(pass);
  const scan = await scanFolder(pass, stats.dev);
  const identity = `${stats.ino} ${stats.birthtimeNs}`;
  const files = [...state.entries]
    .filter(([, { kind }]) => kind !== 'directory')
    .map(([path]) => path);
  // Where a file system keeps no time of birth, Node gives that of the last change.
  const isKept = stats.birthtimeNs !== stats.ctimeNs || scan.found.size === 0;
  const isAnother =
    state.root !== undefined &&
    (isKept ? state.root !== identity : !state.root.startsWith(`${stats.ino} `));
  if (scan.unknown.has('') || (await look().catch(() => undefined))?.ino !== stats.ino)
    throw away('cannot be read');
  if (isAnother && files.length > 0 && !files.some((path) => scan.found.has(path)))
    throw away('is not the directory that was synced before');
  if (scan.found.size === 0 && files.length > 1 && !allowEmpty)
    throw away(
      `is empty, and had ${counted(files.length, 'file')}`,
      ' To delete them everywhere, use --allow-empty.',
    );
  // A copy of the folder, as from a backup, may simply lack the newer files.
  if (isAnother) forget([...state.entries.keys()].filter((path) => !scan.found.has(path)));
  pass.isCopy = isAnother;
  state.root = identity;
  return scan;
}

/** With `earlier`, only the space has changed since that pass, so the folder is not scanned. */
function runPass(
  { folder, mutex }: Shared,
  options: FolderOptions,
  { earlier, isQuiet }: { earlier?: Pass; isQuiet?: Pass['isQuiet'] } = {},
): Promise<Pass> {
  const { engine } = folder;
  const { metadata, db } = engine.parts;
  const run = async (): Promise<Pass> => {
    const pass = new Pass(folder, options);
    pass.throwIfStopped();
    const { mayWrite } = await engine.replication();
    if (earlier) pass.carryOn(earlier);
    if (isQuiet) pass.isQuiet = isQuiet;
    for (let turn = 0; turn === 0 || (pass.isAnotherDue && turn < 2); turn++) {
      pass.isAnotherDue = false;
      if (turn > 0 || !earlier)
        await sendChanges(pass, await survey(pass, turn === 0 ? options : {}), mayWrite);
      await engine.reconciler.review();
      await receiveChanges(pass);
    }
    const offered = [...metadata.offers.keys()].filter((path) => metadata.latestOffer(path, db.id));
    pass.result.tentative = new Set([...offered, ...metadata.tentative]).size;
    pass.result.conflicts = [...conflictsIn(engine).values()].flat().sort();
    pass.result.skipped.sort((a, b) => (a.path < b.path ? -1 : 1));
    return pass;
  };
  return engine.track(mutex.run(run));
}

export async function syncOnce(
  engine: Engine,
  path: string,
  options: FolderOptions,
  disk: Disk = realDisk,
): Promise<FolderResult> {
  return (await runPass(await folderAt(engine, path, disk), options)).result;
}

export async function* keepInSync(
  engine: Engine,
  path: string,
  options: FolderOptions,
): AsyncGenerator<FolderResult, void> {
  const shared = await folderAt(engine, path, realDisk);
  const { metadata, contentStore } = engine.parts;
  let [news, isStopped] = [deferred(), false];
  const wake = (): void => news.resolve();
  const stop = (): void => {
    isStopped = true;
    wake();
  };
  const listener = { onPath: wake };
  const stops = [options.signal, engine.closing].map((signal) => onAbort(signal, stop));
  const watch = new FolderWatch(shared.folder, wake);
  metadata.listeners.add(listener);
  contentStore.listeners.add(wake);

  try {
    let [earlier, lastYielded, given]: [Pass | undefined, string | undefined, FolderOptions] = [
      undefined,
      undefined,
      options,
    ];
    while (!isStopped) {
      news = deferred();
      const isQuiet = watch.takeNews();
      let result: FolderResult;
      try {
        earlier = await runPass(shared, given, isQuiet ? { isQuiet } : { earlier });
        result = earlier.result;
        // What could not be read is to be looked at again.
        watch.doubt(earlier.unsent);
        watch.followDirectories();
      } catch (error) {
        if (isStopped) return;
        if (!(error instanceof FolderAwayError) || lastYielded === undefined) throw error;
        result = {
          ...new Pass(shared.folder, {}).result,
          skipped: [{ path: '', problem: error.message }],
        };
        earlier = undefined;
        watch.forgetWithin('');
        setTimeout(() => watch.doubtAll(), retryMs).unref();
      }
      given = { ...options, reset: false };
      const { sent, received, ...rest } = result;
      const moved = [sent, received].some((counts) => Object.values(counts).some(Boolean));
      if (moved || lastYielded !== JSON.stringify(rest)) yield result;
      lastYielded = JSON.stringify(rest);
      await news.promise;
      await new Promise((resume) => setTimeout(resume, quietMs));
    }
  } finally {
    for (const end of stops) end();
    watch.close();
    metadata.listeners.delete(listener);
    contentStore.listeners.delete(wake);
  }
}
