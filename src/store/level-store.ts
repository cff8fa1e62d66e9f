import { ClassicLevel, type Snapshot as LevelSnapshot } from 'classic-level';
import { type ByteString, fromByteString, toByteString } from '../base/bytes.ts';
import { LockedError, messageOf, type QuorateError, StorageError } from '../base/errors.ts';
import type { Row, RowSource, Scan } from '../base/range.ts';
import type { Batch, Snapshot, Store } from './store.ts';

type Level = ClassicLevel<Uint8Array, Uint8Array>;

const maxPageBytes = 1 << 20;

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
    const level: Level = new ClassicLevel(path, {
      createIfMissing: create,
      keyEncoding: 'buffer',
      valueEncoding: 'buffer',
    });
    try {
      await level.open();
    } catch (error) {
      const isLocked = (causeOf(error) as { code?: string }).code === 'LEVEL_LOCKED';
      throw isLocked ? lockedError(path) : storageError('open', path, error);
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
    await this.level.close();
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

function lockedError(path: string): QuorateError {
  return new LockedError(
    `The store in ${path} is already open in another process. Close it there first.`,
  );
}
