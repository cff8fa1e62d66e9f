// Changes one path on disk: whole or not at all, never through a link, and never over what the user has just written.

import type { BigIntStats } from 'node:fs';
import { toHex } from '../../base/bytes.ts';
import { randomBytes } from '../../base/crypto.ts';
import { systemCode } from '../../base/errors.ts';
import { syncDirectory } from '../chunks/packs.ts';
import { forEachConcurrently } from '../concurrency.ts';
import type { Version } from '../metadata/version.ts';
import { childOf, conflictPathOf, nameOf, parentOf, partialPrefix } from '../paths.ts';
import { readContent } from '../reading.ts';
import type { Pass } from './pass.ts';
import { identityIn, type Synced, signatureOf, trustedSignatureOf } from './state.ts';

/** What is on disk is not what was expected. The next pass reads it. */
export class ObstructedError extends Error {}

const writeBytes = 1 << 20;
/** So that the disk works while the rest is read, and the last flush is short. */
const flushEveryBytes = 32 << 20;

export class Placer {
  readonly #pass: Pass;
  readonly #directories = new Map<string, Promise<void>>();
  readonly #touched = new Set<string>();
  readonly #partialStem = partialPrefix + toHex(randomBytes(8));
  #partials = 0;

  constructor(pass: Pass) {
    this.#pass = pass;
  }

  /** Resolves once the path is a true directory of exactly that name, as are all above it. */
  directory(path: string): Promise<void> {
    if (path === '') return Promise.resolve();
    const making = this.#directories.get(path) ?? this.#makeDirectory(path);
    this.#directories.set(path, making);
    return making;
  }

  /** Writes a version to disk, and returns the new file's signature. */
  async put(path: string, version: Version, synced: Synced | undefined): Promise<string> {
    const { disk } = this.#pass.folder;
    await this.directory(parentOf(path));
    const old = synced && (await this.#expect(path, synced));
    const partial = this.#partialBeside(path);
    try {
      if (version.kind === 'link') await disk.symlink(version.target as string, partial);
      else await this.#write(partial, path, version, old);
      if (old) await this.#displace(path, old, () => disk.rename(partial, this.#pass.onDisk(path)));
      else await this.#claim(partial, path, version);
    } catch (error) {
      await disk.unlink(partial).catch(() => {});
      throw error;
    }
    this.#touched.add(parentOf(path));
    return this.#signatureOf(path, version);
  }

  /** Sets the mode and the time of a file whose bytes are already right. */
  async retouch(path: string, version: Version, synced: Synced): Promise<string> {
    const { disk } = this.#pass.folder;
    await this.directory(parentOf(path));
    const old = await this.#expect(path, synced);
    if (old === undefined) throw new ObstructedError('has been deleted here meanwhile');
    const time = secondsOf(version);
    await disk.chmod(this.#pass.onDisk(path), modeOf(version, old));
    await disk.utimes(this.#pass.onDisk(path), time, time);
    // A write just before `utimes` would not show in the signature. An empty one makes the next pass read the file.
    return '';
  }

  /** False if it is a directory that still holds something. */
  async remove(path: string, synced: Synced): Promise<boolean> {
    const { disk } = this.#pass.folder;
    await this.directory(parentOf(path));
    this.#touched.add(parentOf(path));
    if (synced.kind === 'directory') {
      this.#directories.delete(path);
      return disk.rmdir(this.#pass.onDisk(path)).then(
        () => true,
        (error: unknown) =>
          ['ENOTEMPTY', 'EEXIST'].includes(systemCode(error) ?? '')
            ? false
            : systemCode(error) === 'ENOENT' || Promise.reject(error),
      );
    }
    const old = await this.#expect(path, synced);
    if (old) await this.#displace(path, old, () => disk.unlink(this.#pass.onDisk(path)));
    return true;
  }

  /** Flushes the directories. Call it before saving the state, or a rename lost in a power cut would look like the user's change. */
  async flush(): Promise<void> {
    const touched = [...this.#touched];
    this.#touched.clear();
    await forEachConcurrently(touched, 8, (path) => syncDirectory(this.#pass.onDisk(path)));
  }

  async #makeDirectory(path: string): Promise<void> {
    const { disk, state } = this.#pass.folder;
    await this.directory(parentOf(path));
    const isKnown = state.entries.get(path)?.kind === 'directory';
    const stats = isKnown ? await this.#look(path) : undefined;
    if (stats?.isDirectory()) return;
    // If it was synced and has gone, the user has deleted it, or the drive has been pulled.
    if (isKnown)
      throw new ObstructedError(`is under ${nameOf(path)}, which has changed here meanwhile`);
    try {
      await disk.mkdir(this.#pass.onDisk(path));
      this.#touched.add(parentOf(path));
    } catch (error) {
      if (systemCode(error) !== 'EEXIST') throw error;
      const isExact = (await disk.readdir(this.#pass.onDisk(parentOf(path)))).includes(
        nameOf(path),
      );
      if (!isExact || !(await this.#look(path))?.isDirectory()) throw await this.#taken(path);
    }
  }

  async #write(
    partial: string,
    path: string,
    version: Version,
    old: BigIntStats | undefined,
  ): Promise<void> {
    const { disk, engine } = this.#pass.folder;
    const handle = await disk.open(
      partial,
      'wx',
      old?.isFile() ? 0o600 : version.executable ? 0o777 : 0o666,
    );
    let writing: Promise<unknown> = Promise.resolve();
    let flushing: Promise<unknown> = Promise.resolve();
    try {
      let [pieces, size, position]: [Uint8Array[], number, number] = [[], 0, 0];
      const write = async (): Promise<void> => {
        const [buffers, at, length] = [pieces, position, size];
        [pieces, size, position] = [[], 0, position + size];
        await writing;
        writing = handle.writev(buffers, at).then(({ bytesWritten }) => {
          if (bytesWritten < length)
            throw Object.assign(new Error('the disk is full'), { code: 'ENOSPC' });
        });
        if (at % flushEveryBytes > position % flushEveryBytes)
          flushing = flushing.then(() => handle.datasync());
        for (const work of [writing, flushing]) work.catch(() => {});
      };
      for await (const piece of readContent(engine, path, version.content, {
        signal: this.#pass.signal,
      })) {
        this.#pass.advance(piece.length);
        pieces.push(piece);
        size += piece.length;
        if (size >= writeBytes) await write();
      }
      if (size > 0) await write();
      await Promise.all([writing, flushing]);
      if (old?.isFile()) await handle.chmod(modeOf(version, old)).catch(() => {});
      await handle.utimes(secondsOf(version), secondsOf(version));
      await handle.sync();
    } finally {
      await Promise.allSettled([writing, flushing]);
      await handle.close();
    }
  }

  /** Puts a new file in place, unless something is there. It uses a hard link, because a rename would overwrite. */
  async #claim(partial: string, path: string, version: Version): Promise<void> {
    const { disk } = this.#pass.folder;
    const target = this.#pass.onDisk(path);
    try {
      await (version.kind === 'link'
        ? disk.symlink(version.target as string, target)
        : disk.link(partial, target));
    } catch (error) {
      // Some file systems have no hard links.
      if (systemCode(error) === 'EEXIST' || (await this.#look(path))) throw await this.#taken(path);
      return disk.rename(partial, target);
    }
    await disk.unlink(partial);
  }

  /** Keeps hold of the old file while `replace` runs. If it was written to in that instant, it stays, as a conflict copy. */
  async #displace(path: string, old: BigIntStats, replace: () => Promise<void>): Promise<void> {
    const { disk, engine } = this.#pass.folder;
    const isSame = (stats: BigIntStats | undefined): boolean =>
      stats !== undefined && identityIn(signatureOf(stats)) === identityIn(signatureOf(old));
    const held = this.#partialBeside(path);
    const isHeld =
      old.isFile() &&
      (await disk.link(this.#pass.onDisk(path), held).then(
        () => true,
        () => false,
      ));
    try {
      if (!isSame(await this.#look(path)))
        throw new ObstructedError('has changed here meanwhile, and is left for the next pass');
      await replace();
      if (isHeld && !isSame(await disk.lstat(held, { bigint: true })))
        await disk.link(
          held,
          this.#pass.onDisk(conflictPathOf(path, engine.parts.db.name, toHex(randomBytes(3)))),
        );
    } finally {
      if (isHeld) await disk.unlink(held);
    }
  }

  /** Throws if the path has changed since it was synced. Undefined if it is gone. */
  async #expect(path: string, synced: Synced): Promise<BigIntStats | undefined> {
    const stats = await this.#look(path);
    const expected = synced.signature || this.#pass.seen.get(path);
    if (stats === undefined || signatureOf(stats) === expected) return stats;
    throw new ObstructedError('has changed here meanwhile, and is left for the next pass');
  }

  async #signatureOf(path: string, version: Version): Promise<string> {
    const stats = await this.#look(path);
    if (stats === undefined) return '';
    const isAsWritten =
      version.kind === 'link' ||
      Math.abs(Number(stats.mtimeMs) - secondsOf(version) * 1_000) < 2_000;
    return version.kind === 'link'
      ? signatureOf(stats)
      : isAsWritten
        ? trustedSignatureOf(stats, Date.now())
        : '';
  }

  async #taken(path: string): Promise<ObstructedError> {
    const names = await this.#pass.folder.disk.readdir(this.#pass.onDisk(parentOf(path)));
    return new ObstructedError(
      names.includes(nameOf(path))
        ? `cannot be written, as something else is at ${path}`
        : `cannot be written, as this disk takes ${nameOf(path)} for another name that is there, which differs only in case or accents`,
    );
  }

  #look(path: string): Promise<BigIntStats | undefined> {
    return this.#pass.folder.disk
      .lstat(this.#pass.onDisk(path), { bigint: true })
      .catch((error: unknown) =>
        systemCode(error) === 'ENOENT' ? undefined : Promise.reject(error),
      );
  }

  #partialBeside(path: string): string {
    return this.#pass.onDisk(childOf(parentOf(path), `${this.#partialStem}-${this.#partials++}`));
  }
}

/** A version's time in seconds, rounded slightly up, since a double cannot hold every millisecond exactly. */
const secondsOf = ({ modifiedMs, atMs }: Version): number =>
  Math.max(0, (modifiedMs ?? atMs) + 0.01) / 1_000;

/** Who may read a file stays as its owner here has set it. */
function modeOf({ executable }: Version, old: BigIntStats): number {
  const mode = Number(old.mode) & 0o666;
  return executable ? mode | ((mode & 0o444) >> 2) : mode;
}
