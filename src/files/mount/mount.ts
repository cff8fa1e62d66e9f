// Hands a file system's calls to the kernel, through FUSE.
import { execFile } from 'node:child_process';
import { mkdir, mkdtemp, readdir, rmdir, stat, statfs } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { constants, tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import {
  AbortError,
  InvalidInputError,
  messageOf,
  RejectedError,
  StorageError,
  systemCode,
  UnreachableError,
} from '../../base/errors.ts';
import { deferred } from '../../base/waiting.ts';
import { FileError, type FileProblem } from '../errors.ts';
import { fileLimits } from '../limits.ts';
import type { FileStat } from '../types.ts';
import { FileSystem } from './file-system.ts';
import type { MountOptions, MountSource } from './source.ts';

type Done = (error: Error | null) => void;
type Fuse = new (path: string, calls: object, options: object) => { mount(done: Done): void };

export interface Mounted {
  /** Resolves if something else unmounts it. */
  readonly ended: Promise<void>;
  close(): Promise<void>;
}

const { errno } = constants;
const numbers: Record<FileProblem, number> = {
  'not found': errno.ENOENT,
  exists: errno.EEXIST,
  'not a directory': errno.ENOTDIR,
  'is a directory': errno.EISDIR,
  'not a file': errno.EINVAL,
  'not empty': errno.ENOTEMPTY,
  locked: errno.EACCES,
  changed: errno.EBUSY,
};
const checkEveryMs = 1_000;

function numberOf(error: unknown): number {
  if (error instanceof FileError) return numbers[error.problem];
  if (error instanceof InvalidInputError)
    return /longer than|more than/.test(error.message) ? errno.ENAMETOOLONG : errno.EINVAL;
  if (error instanceof RejectedError) return errno.EROFS;
  if (error instanceof UnreachableError) return errno.EHOSTUNREACH;
  if (error instanceof AbortError) return errno.ETIMEDOUT;
  return error instanceof StorageError || systemCode(error) === 'ENOSPC' ? errno.ENOSPC : errno.EIO;
}

function loadFuse(): Fuse {
  try {
    return createRequire(import.meta.url)('@cocalc/fuse-native');
  } catch (cause) {
    throw new InvalidInputError(
      'Mounting needs FUSE 2 and a package that is not installed, or not built. On Debian: `apt install fuse libfuse-dev pkg-config`, and then `npm install @cocalc/fuse-native` beside Quorate, allowing its install script. WebDAV needs neither.',
      { cause },
    );
  }
}

function attributesOf({ kind, size, modifiedMs, executable }: FileStat): object {
  const mode =
    kind === 'directory' ? 0o40755 : kind === 'link' ? 0o120777 : executable ? 0o100755 : 0o100644;
  const time = new Date(modifiedMs);
  return {
    mode,
    size,
    blocks: Math.ceil(size / 512),
    nlink: 1,
    atime: time,
    mtime: time,
    ctime: time,
    uid: process.getuid?.(),
    gid: process.getgid?.(),
  };
}

function callsOn(
  system: FileSystem,
  source: MountSource,
  spool: string,
  { onError }: MountOptions,
): object {
  /** FUSE's paths start with a slash, and its last argument takes the answer. */
  const call =
    <Inputs extends unknown[]>(
      work: (path: string, ...inputs: Inputs) => Promise<unknown>,
      isCount = false,
    ) =>
    (path: string, ...rest: unknown[]): void => {
      const answer = rest.pop() as (code: number, result?: unknown) => void;
      // The add-on gives bytes that are not UTF-8 as this, so two such names would be one.
      if ([path, rest[0]].some((text) => typeof text === 'string' && text.includes('\ufffd')))
        return void answer(-errno.EILSEQ);
      work(path.slice(1), ...(rest as Inputs)).then(
        (result) => (isCount ? answer(result as number) : answer(0, result)),
        (error: unknown) => {
          if (!(error instanceof FileError) || error.problem === 'locked')
            onError(messageOf(error));
          answer(-numberOf(error));
        },
      );
    };
  const refuse = (...inputs: unknown[]): void =>
    (inputs.at(-1) as (code: number) => void)(-errno.EPERM);
  return {
    getattr: call(async (path) => attributesOf(await system.stat(path))),
    readdir: call((path) => system.names(path)),
    readlink: call(async (path) => (await system.stat(path)).target),
    statfs: call(async () => {
      const { bsize, blocks, bfree, bavail, files, ffree } = await statfs(spool);
      return {
        bsize,
        frsize: bsize,
        blocks,
        bfree,
        bavail,
        files,
        ffree,
        favail: ffree,
        namemax: fileLimits.maxNameBytes,
      };
    }),
    open: call((path) => system.open(path)),
    create: call((path, mode: number) => system.create(path, (mode & 0o100) !== 0)),
    read: call(
      async (_, handle: number, buffer: Uint8Array, length: number, at: number) =>
        system.file(handle).read(buffer, length, at),
      true,
    ),
    write: call(
      async (_, handle: number, buffer: Uint8Array, length: number, at: number) =>
        system.file(handle).write(buffer, length, at),
      true,
    ),
    flush: call((_, handle: number) => system.flush(handle)),
    fsync: call((_, _dataOnly: number, handle: number) => system.flush(handle)),
    release: call((_, handle: number) => system.release(handle)),
    truncate: call((path, size: number) => system.truncate(path, size)),
    ftruncate: call(async (_, handle: number, size: number) => system.file(handle).truncate(size)),
    chmod: call((path, mode: number) => system.update(path, { executable: (mode & 0o100) !== 0 })),
    chown: call(async () => {}),
    utimens: call((path, _read: number, modified: number) =>
      system.update(path, { modifiedMs: Math.floor(Number(modified)) }),
    ),
    unlink: call((path) => system.remove(path)),
    rmdir: call((path) => system.remove(path)),
    mkdir: call((path) => source.makeDirectory(path)),
    rename: call((path, to: string) => system.move(path, to.slice(1))),
    symlink: (target: string, path: string, answer: unknown) =>
      call((at) => source.makeLink(at, target))(path, answer),
    link: refuse,
    mknod: refuse,
  };
}

export async function mountFiles(
  path: string,
  source: MountSource,
  options: MountOptions,
): Promise<Mounted> {
  const Fuse = loadFuse();
  const refuse = (problem: string): InvalidInputError =>
    new InvalidInputError(`Cannot mount on ${path}: ${problem}.`);
  const names = await mkdir(path, { recursive: true })
    .then(() => readdir(path))
    .catch((error: unknown) => {
      const isLeftOver = [systemCode(error), messageOf(error)].some((text) =>
        text?.includes('ENOTCONN'),
      );
      throw refuse(
        isLeftOver ? 'an earlier mount is left there. Run `fusermount -u` on it' : messageOf(error),
      );
    });
  if (names.length > 0) throw refuse('it is not empty');
  const spool = await mkdtemp(join(tmpdir(), 'quorate-mount-'));
  const system = new FileSystem(source, options, spool);
  // The kernel is to remember nothing, or an open would not see what another member has closed.
  const settings = {
    timeout: false,
    entryTimeout: '0',
    attrTimeout: '0',
    fsname: 'quorate',
    // The add-on has no setting for direct_io, without which two versions would share the kernel's pages.
    subtype: 'quorate,direct_io',
    defaultPermissions: false,
  };
  const fuse = new Fuse(path, callsOn(system, source, spool, options), settings);
  await new Promise<void>((resolve, reject) =>
    fuse.mount((error) => (error ? reject(error) : resolve())),
  ).catch(async (error: unknown) => {
    await rmdir(spool);
    throw refuse(`${messageOf(error)}. Check that this user may use /dev/fuse`);
  });

  const ended = deferred();
  const check = async (): Promise<void> => {
    const [own, above] = await Promise.all(
      [path, dirname(path)].map((one) => stat(one).catch(() => undefined)),
    );
    if (own?.dev === above?.dev) ended.resolve();
  };
  const timer = setInterval(check, checkEveryMs);
  return {
    ended: ended.promise,
    async close() {
      clearInterval(timer);
      // Unmount lazily, since a shell may still have its working directory there.
      const [program = '', ...flags] =
        process.platform === 'linux' ? ['fusermount', '-uz'] : ['umount'];
      await new Promise((done) => execFile(program, [...flags, path], done));
      await system.releaseAll();
      await rmdir(spool).catch(() => {});
    },
  };
}
