import { mkdir, realpath } from 'node:fs/promises';
import { ClassicLevel, type Snapshot as LevelSnapshot } from 'classic-level';
import { type ByteString, fromByteString, toByteString } from '../base/bytes.ts';
import { LockedError, messageOf, type QuorateError, StorageError } from '../base/errors.ts';
import type { Row, RowSource, Scan } from '../base/range.ts';
import type { Batch, Snapshot, Store } from './store.ts';

type Level = ClassicLevel<Uint8Array, Uint8Array>;

const maxPageBytes = 1 << 20;

/**
 * LevelDB's lock is a POSIX record lock, which a process loses when it closes any descriptor of the
 * file. A second open in one process fails, but closes one, and would let another process in. So
 * the second open must not reach LevelDB, even from another copy of this module.
 */
const registry = Symbol.for('quorate.openStores');
const shared = globalThis as { [registry]?: Set<string> };
shared[registry] ??= new Set();
const openHere: Set<string> = shared[registry];

class LevelRows implements RowSource {
  protected readonly level: Level;
  readonly #options: { snapshot?: LevelSnapshot };

  constructor(level: Level, snapshot?: LevelSnapshot) {
    this.level = level;
    this.#options = snapshot === undefined ? {} : { snapshot };
  }

  /** Synchronous, because a trip through the thread pool costs ten times the read. */
  get(key: ByteString): Uint8Array | undefined {
    try {
      return this.level.getSync(fromByteString(key), this.#options);
    } catch (error) {
      throw storageError('read', this.level.location, error);
    }
  }

  async page({ gte, lt, reverse }: Scan, limit: number): Promise<Row[]> {
    if (gte >= lt) return [];
    try {
      const bounds = { gte: fromByteString(gte), lt: fromByteString(lt), reverse, limit };
      const iterator = this.level.iterator({
        ...bounds,
        ...this.#options,
        highWaterMarkBytes: maxPageBytes,
      });
      const rows = await iterator.nextv(limit).finally(() => iterator.close());
      return rows.map(([key, value]) => [toByteString(key), value]);
    } catch (error) {
      throw storageError('read', this.level.location, error);
    }
  }
}

/** The embedded store: LevelDB, through classic-level. */
export class LevelStore extends LevelRows implements Store {
  static async open(path: string, { create }: { create: boolean }): Promise<LevelStore> {
    let location: string;
    try {
      if (create) await mkdir(path, { recursive: true, mode: 0o700 });
      location = await realpath(path);
    } catch (error) {
      throw storageError('open', path, error);
    }
    if (openHere.has(location)) throw lockedError(path, 'this process');
    openHere.add(location);
    const level: Level = new ClassicLevel(location, {
      createIfMissing: create,
      keyEncoding: 'buffer',
      valueEncoding: 'buffer',
    });
    try {
      await level.open();
    } catch (error) {
      openHere.delete(location);
      const isLocked = (causeOf(error) as { code?: string }).code === 'LEVEL_LOCKED';
      throw isLocked ? lockedError(path, 'another process') : storageError('open', path, error);
    }
    return new LevelStore(level);
  }

  async write(batch: Batch): Promise<void> {
    try {
      const chained = this.level.batch();
      for (const [key, value] of batch) {
        if (value === null) chained.del(fromByteString(key));
        else chained.put(fromByteString(key), value);
      }
      await chained.write({ sync: true });
    } catch (error) {
      throw storageError('write to', this.level.location, error);
    }
  }

  async snapshot(): Promise<Snapshot> {
    const snapshot = this.level.snapshot();
    return Object.assign(new LevelRows(this.level, snapshot), {
      release: (): void => void snapshot.close(),
    });
  }

  async close(): Promise<void> {
    if (this.level.status !== 'open') return;
    await this.level.close();
    openHere.delete(this.level.location);
  }
}

function causeOf(error: unknown): unknown {
  return error instanceof Error && error.cause !== undefined ? error.cause : error;
}

function storageError(action: string, path: string, error: unknown): QuorateError {
  return new StorageError(
    `Cannot ${action} the store in ${path}: ${messageOf(causeOf(error))}. Check the disk's free space and the directory's permissions.`,
    { cause: error },
  );
}

function lockedError(path: string, holder: string): QuorateError {
  return new LockedError(
    `The store in ${path} is already open in ${holder}. Close it there first.`,
  );
}
