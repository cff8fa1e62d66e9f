// The requests about shared files.
import { createReadStream } from 'node:fs';
import { deferred } from '../../base/waiting.ts';
import type {
  FileStat,
  FileStorage,
  Files,
  FileWriteOptions,
  FolderOptions,
  FolderProgress,
  FolderResult,
  ReadOptions,
} from '../../files/index.ts';
import type { Database } from '../../index.ts';

const progressEveryMs = 200;

async function filesOf(database: Database): Promise<Files> {
  return (await import('../../files/index.ts')).openFiles(database);
}

/** What can be asked for in one call. Those that wait are given the call's signal. */
function operationsOn(database: Database, files: Files, signal: AbortSignal): FileOperations {
  const pass = <Name extends keyof Files>(name: Name): Files[Name] =>
    (files[name] as () => unknown).bind(files) as Files[Name];
  const { storage } = files;
  return {
    stat: pass('stat'),
    list: pass('list'),
    status: pass('status'),
    log: pass('log'),
    restore: pass('restore'),
    makeDirectory: pass('makeDirectory'),
    makeLink: pass('makeLink'),
    update: pass('update'),
    remove: pass('remove'),
    move: pass('move'),
    locks: pass('locks'),
    unlock: pass('unlock'),
    configure: pass('configure'),
    lock: (path, options) => files.lock(path, { ...options, signal }),
    whenCommitted: (path) => files.whenCommitted(path, { signal }),
    info: () => storage.info(),
    setLimit: (bytes) => storage.setLimit(bytes),
    setBucket: (address) => storage.setBucket(address),
    pin: (path) => storage.pin(path),
    unpin: (path) => storage.unpin(path),
    collect: () => storage.collect(),
    verify: () => storage.verify(),
    freshen: async () => void (await database.fresh.get('files', { signal })),
    store: (path, source, options) =>
      files.write(path, createReadStream(source, { highWaterMark: 1 << 20 }), {
        ...options,
        signal,
      }),
    async readPart(path, options) {
      const pieces: Uint8Array[] = [];
      for await (const piece of files.read(path, { ...options, signal })) pieces.push(piece);
      return Buffer.concat(pieces);
    },
  };
}

export interface FileOperations
  extends Pick<
      Files,
      | 'stat'
      | 'list'
      | 'status'
      | 'log'
      | 'restore'
      | 'makeDirectory'
      | 'makeLink'
      | 'update'
      | 'remove'
      | 'move'
      | 'locks'
      | 'lock'
      | 'unlock'
      | 'configure'
      | 'whenCommitted'
    >,
    Pick<FileStorage, 'info' | 'setLimit' | 'setBucket' | 'pin' | 'unpin' | 'collect' | 'verify'> {
  /** Waits until every version that is final anywhere is known here. */
  freshen(): Promise<void>;
  /** `source` is an absolute path on this machine. */
  store(path: string, source: string, options?: FileWriteOptions): Promise<FileStat>;
  readPart(path: string, options: ReadOptions): Promise<Uint8Array>;
}

export async function fileCall(
  database: Database,
  { name, inputs }: { name: keyof FileOperations; inputs: unknown[] },
  signal: AbortSignal,
): Promise<unknown> {
  const operation = operationsOn(database, await filesOf(database), signal)[name] as (
    ...inputs: unknown[]
  ) => Promise<unknown>;
  return operation(...inputs);
}

export type FolderEvent = { progress: FolderProgress } | { result: FolderResult };

/** `folder` is absolute. */
export async function* syncFolder(
  database: Database,
  {
    folder,
    watch,
    ...given
  }: { folder: string; watch?: boolean } & Pick<FolderOptions, 'allowEmpty' | 'reset'>,
  signal: AbortSignal,
): AsyncGenerator<FolderEvent, void> {
  const files = await filesOf(database);
  let [progressed, toldAtMs] = [deferred<FolderEvent>(), performance.now()];
  const onProgress = (progress: FolderProgress): void => {
    if (performance.now() - toldAtMs < progressEveryMs) return;
    toldAtMs = performance.now();
    progressed.resolve({ progress });
  };
  const options = { ...given, onProgress, signal };
  const passes = watch ? files.watchFolder(folder, options) : undefined;
  do {
    const pass = passes?.next().then(({ value }) => value) ?? files.syncFolder(folder, options);
    const ended = pass.then((result) => result && { result });
    ended.catch(() => {});
    for (;;) {
      progressed = deferred();
      const event = await Promise.race([ended, progressed.promise]);
      if (!event) return;
      yield event;
      if ('result' in event) break;
    }
  } while (passes);
}
