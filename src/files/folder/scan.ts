// Lists what a folder holds, following no link.
import type { BigIntStats } from 'node:fs';
import { relative, sep } from 'node:path';
import ignore from 'ignore';
import { InvalidInputError, messageOf, systemCode } from '../../base/errors.ts';
import { forEachConcurrently } from '../concurrency.ts';
import { applicationsFolder, childOf, flawInPath, isWithin, partialPrefix } from '../paths.ts';
import type { Pass } from './pass.ts';
import { signatureOf } from './state.ts';

export const ignoreFile = '.quorateignore';
const maxIgnoreBytes = 1 << 20;
const callsAtOnce = 32;

/** What a scan finds at a path. It is kept small, since there is one for every file. */
export interface Found {
  readonly kind: 'file' | 'directory' | 'link';
  readonly signature: string;
  readonly size: number;
  readonly isMount: boolean;
}

export interface Scan {
  readonly found: Map<string, Found>;
  /** Paths of which nothing is known just now. What is missing beneath them is not deleted. */
  readonly unknown: Set<string>;
}

export function kindOf(stats: BigIntStats): Found['kind'] | undefined {
  return stats.isFile()
    ? 'file'
    : stats.isDirectory()
      ? 'directory'
      : stats.isSymbolicLink()
        ? 'link'
        : undefined;
}

/** The replica's own directory is never shared: it holds the key. */
export async function readIgnored(pass: Pass): Promise<Pass['isIgnored']> {
  const { disk, root, engine } = pass.folder;
  const file = pass.onDisk(ignoreFile);
  const rules = ignore({ ignorecase: false, allowRelativePaths: true });
  try {
    const stats = await disk.lstat(file);
    if (stats.size > maxIgnoreBytes) throw new Error('it is larger than 1 MiB');
    if (!stats.isFile()) throw new Error('it is a link, or no regular file');
    rules.add(textOf(await disk.readFile(file)));
  } catch (error) {
    if (systemCode(error) !== 'ENOENT')
      throw new InvalidInputError(
        `Cannot read ${file}: ${messageOf(error)}. Nothing was synced, as that says what must not be.`,
      );
  }
  const replica = await disk.realpath(engine.parts.db.workspace('files').replicaDirectory);
  const own = relative(root, replica).replaceAll(sep, '/');
  return (path, isDirectory) =>
    isWithin(path, own) ||
    isWithin(path, applicationsFolder) ||
    rules.ignores(isDirectory ? `${path}/` : path);
}

/** Some of Windows's tools write UTF-16. A pattern that was misread would share what it names. */
function textOf(bytes: Buffer): string {
  const mark = bytes.toString('hex', 0, 2);
  const encoding = mark === 'fffe' ? 'utf-16le' : mark === 'feff' ? 'utf-16be' : 'utf-8';
  const text = new TextDecoder(encoding).decode(bytes);
  if (text.includes('\0') || text.includes('\ufffd'))
    throw new Error('it is not text in UTF-8 or UTF-16');
  return text.includes('\n') ? text : text.replaceAll('\r', '\n');
}

export async function scanFolder(pass: Pass, rootDevice: bigint): Promise<Scan> {
  const { disk, state } = pass.folder;
  const scan: Scan = { found: new Map(), unknown: new Set() };
  const giveUp = (path: string, error: unknown): void => {
    scan.unknown.add(path);
    if (systemCode(error) !== 'ENOENT') pass.skipFor(path, 'read', error);
    else if (path.includes('\ufffd')) pass.skip(path, 'has a name that is not UTF-8');
  };
  for (let level = [{ path: '', device: rootDevice }]; level.length > 0; ) {
    pass.throwIfStopped();
    const children: { path: string; device: bigint }[] = [];
    await forEachConcurrently(level, callsAtOnce, async ({ path, device }) => {
      const names = await disk
        .readdir(pass.onDisk(path))
        .catch((error: unknown) => giveUp(path, error));
      for (const name of names ?? []) {
        // A partial file is left over from a crash.
        if (name.startsWith(partialPrefix))
          await disk.unlink(pass.onDisk(childOf(path, name))).catch(() => {});
        else children.push({ path: await knownForm(pass, path, name, names ?? []), device });
      }
    });
    level = [];
    await forEachConcurrently(children, callsAtOnce, async ({ path, device }) => {
      const synced = state.entries.get(path);
      if (synced?.signature && pass.isQuiet(path) && !pass.isIgnored(path, false)) {
        const { kind, signature } = synced;
        return void scan.found.set(path, {
          kind: kind as Found['kind'],
          signature,
          size: Number.parseInt(signature, 36),
          isMount: false,
        });
      }
      const flaw = flawInPath(path);
      if (flaw !== undefined) return pass.skip(path, flaw);
      const stats = await disk
        .lstat(pass.onDisk(path), { bigint: true })
        .catch((error: unknown) => giveUp(path, error));
      if (!stats) return;
      const kind = kindOf(stats);
      const isMount = kind === 'directory' && stats.dev !== device;
      if (pass.isIgnored(path, kind === 'directory')) return void scan.unknown.add(path);
      if (kind === undefined) return pass.skip(path, 'is not a file, a directory or a link');
      if (synced?.isMount && !isMount) {
        scan.unknown.add(path);
        return pass.skip(path, 'had a drive mounted on it, which is not there now');
      }
      scan.found.set(path, {
        kind,
        isMount,
        size: Number(stats.size),
        signature: kind === 'directory' ? '' : signatureOf(stats),
      });
      if (kind === 'directory') level.push({ path, device: stats.dev });
    });
  }
  return scan;
}

/** Some file systems list a name in another Unicode form than it was made with. That is no rename. */
async function knownForm(
  pass: Pass,
  directory: string,
  name: string,
  names: readonly string[],
): Promise<string> {
  const { disk, state } = pass.folder;
  const path = childOf(directory, name);
  if (state.entries.has(path) || /^[ -~]*$/.test(name)) return path;
  for (const form of [name.normalize('NFC'), name.normalize('NFD')]) {
    const other = childOf(directory, form);
    const isTheSame =
      state.entries.has(other) &&
      !names.includes(form) &&
      (await disk.lstat(pass.onDisk(other)).catch(() => undefined));
    if (isTheSame) return other;
  }
  return path;
}
