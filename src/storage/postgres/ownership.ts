// Which process owns a store, and how many writes it has taken. Every write is fenced by both.
import { randomUUID } from 'node:crypto';
import { damaged, StoreHeldError, VersionError } from '../../base/errors.ts';
import type { Sql } from './connections.ts';
import { rowsTable } from './rows.ts';

const storesTable = `quorate_stores (
  id BIGINT PRIMARY KEY,
  format INTEGER NOT NULL,
  writes BIGINT NOT NULL,
  holder TEXT,
  place TEXT,
  seen TIMESTAMPTZ
)`;
const format = 1;

export const heartbeatMs = 10_000;
const lapseSeconds = 30;
const undefinedTable = '42P01';

export class Ownership {
  /** The number of writes that are known to have committed. */
  writes = 0;
  readonly #id: string;
  readonly #shown: string;
  readonly #holder = randomUUID();

  constructor(id: string, shown: string) {
    this.#id = id;
    this.#shown = shown;
  }

  /**
   * Only one process at a time can be at `place`, so a holder from there has died. False if the store
   * has fewer writes than `leastWrites`; with none, it is made if need be.
   */
  async take(sql: Sql, place: string, leastWrites: number): Promise<boolean> {
    await makeTables(sql);
    await sql.query(
      'INSERT INTO quorate_stores (id, format, writes) VALUES ($1, $2, 0) ON CONFLICT (id) DO NOTHING',
      [this.#id, format],
    );
    const { rows } = await sql.query(
      `UPDATE quorate_stores SET holder = $2, place = $3, seen = now()
        WHERE id = $1 AND format = $4 AND (holder IS NULL OR place = $3 OR seen < now() - INTERVAL '${lapseSeconds} seconds')
        RETURNING writes`,
      [this.#id, this.#holder, place, format],
    );
    if (rows.length > 0) {
      this.writes = Number(rows[0].writes);
      return this.writes >= leastWrites;
    }
    const found = await this.#row(sql);
    if (Number(found?.format) > format)
      throw new VersionError(
        `The store at ${this.#shown} has format ${found?.format}, and this Quorate reads up to ${format}. Upgrade it.`,
      );
    throw new StoreHeldError(
      `The store at ${this.#shown} is held by a process at ${found?.place}. Close it there. If that has died, the store is free ${lapseSeconds} seconds after.`,
    );
  }

  /**
   * Call it within a write's transaction. Returns false if an earlier attempt at this write
   * committed.
   */
  async fence(sql: Sql): Promise<boolean> {
    const { rowCount } = await sql.query(
      'UPDATE quorate_stores SET writes = writes + 1, seen = now() WHERE id = $1 AND holder = $2 AND writes = $3',
      [this.#id, this.#holder, this.writes],
    );
    if (rowCount === 1) return true;
    if ((await this.check(sql)) === this.writes + 1) return false;
    throw this.lostWrites();
  }

  /** Gives the count that the database has. */
  async check(sql: Sql): Promise<number> {
    const known = this.writes;
    const found = await this.#row(sql);
    if (found === undefined || Number(found.writes) < known) throw this.lostWrites();
    if (found.holder === this.#holder) return Number(found.writes);
    throw new StoreHeldError(
      `Another process, at ${found.place}, has taken the store at ${this.#shown}.`,
    );
  }

  /** Unlike `take`, it never creates the store. */
  async exists(sql: Sql): Promise<boolean> {
    const found = await this.#row(sql).catch((error: NodeJS.ErrnoException) =>
      error.code === undefinedTable ? undefined : Promise.reject(error),
    );
    return found !== undefined;
  }

  async renew(sql: Sql): Promise<void> {
    const { rowCount } = await sql.query(
      'UPDATE quorate_stores SET seen = now() WHERE id = $1 AND holder = $2',
      [this.#id, this.#holder],
    );
    if (rowCount === 0) await this.check(sql);
  }

  async release(sql: Sql): Promise<void> {
    await sql.query('UPDATE quorate_stores SET holder = NULL WHERE id = $1 AND holder = $2', [
      this.#id,
      this.#holder,
    ]);
  }

  async end(sql: Sql): Promise<void> {
    await sql.query('DELETE FROM quorate_stores WHERE id = $1 AND holder = $2', [
      this.#id,
      this.#holder,
    ]);
  }

  lostWrites(): Error {
    return damaged(
      `The store at ${this.#shown} has lost writes that it had committed, as after a restore or a failover.`,
    );
  }

  async #row(
    sql: Sql,
  ): Promise<Record<'format' | 'writes' | 'holder' | 'place', string> | undefined> {
    return (
      await sql.query('SELECT format, writes, holder, place FROM quorate_stores WHERE id = $1', [
        this.#id,
      ])
    ).rows[0];
  }
}

/**
 * Creates the tables only if they are missing, so that a role without that privilege can use tables
 * that were created for it.
 */
async function makeTables(sql: Sql): Promise<void> {
  for (const table of [storesTable, rowsTable]) {
    const look = (): Promise<unknown> => sql.query(`SELECT 1 FROM ${table.split(' ')[0]} LIMIT 0`);
    await look().catch(async (error: NodeJS.ErrnoException) => {
      if (error.code !== undefinedTable) throw error;
      // If two processes create it at once, one of them fails.
      await sql
        .query(`CREATE TABLE IF NOT EXISTS ${table}`)
        .catch((failure: unknown) => look().catch(() => Promise.reject(failure)));
    });
  }
}
