// The table of rows, in SQL that distributed engines take too: no procedures, cursors, locks or sequences.
import { type ByteString, fromByteString, toByteString } from '../../base/bytes.ts';
import { rawSha256 } from '../../base/crypto.ts';
import type { Row, Scan } from '../../base/range.ts';
import type { Sql } from './connections.ts';

export const rowsTable = `quorate_rows (
  store BIGINT NOT NULL,
  head BYTEA NOT NULL,
  digest BYTEA NOT NULL,
  tail BYTEA NOT NULL,
  value BYTEA NOT NULL,
  PRIMARY KEY (store, head, digest)
)`;

/**
 * An index cannot hold the longest keys. A key of this length or more is indexed by its prefix (its
 * head) and its hash.
 */
const headBytes = 1_024;
/** A page asks for larger values only once it knows their sizes. */
const smallValueBytes = 2_048;
const maxPageBytes = 1 << 20;
const maxStatementRows = 2_000;
const maxStatementBytes = 4 << 20;

interface Found {
  head: Buffer;
  tail: Buffer;
  size: number;
  value: Buffer | null;
}

const bufferOf = (bytes: Uint8Array): Buffer =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
const headOf = (key: ByteString): Buffer => Buffer.from(key.slice(0, headBytes), 'latin1');
const tailOf = (key: ByteString): Buffer => Buffer.from(key.slice(headBytes), 'latin1');
const digestOf = (key: ByteString): Buffer =>
  Buffer.from(key.length < headBytes ? '' : rawSha256(fromByteString(key)), 'latin1');
const keyOf = ({ head, tail }: Found): ByteString => toByteString(head) + toByteString(tail);

/** Hidden from the planner, which would take a store that its statistics lack for an empty one, and scan it. */
const inStore = 'store = (SELECT $1::BIGINT)';
/** No head can pair with the digest of another key. */
const among = `${inStore} AND head = ANY ($2::BYTEA[]) AND digest = ANY ($3::BYTEA[])`;

function* statementsOf<T>(
  items: readonly T[],
  bytesOf: (item: T) => number = () => 0,
): Generator<T[], void> {
  let [start, bytes] = [0, 0];
  for (const [index, item] of items.entries()) {
    bytes += bytesOf(item);
    if (
      index + 1 - start < maxStatementRows &&
      bytes < maxStatementBytes &&
      index + 1 < items.length
    )
      continue;
    yield items.slice(start, index + 1);
    [start, bytes] = [index + 1, 0];
  }
}

export class RowTable {
  readonly #store: string;

  constructor(store: string) {
    this.#store = store;
  }

  async get(sql: Sql, keys: readonly ByteString[]): Promise<Map<ByteString, Uint8Array>> {
    const values = new Map<ByteString, Uint8Array>();
    for (const some of statementsOf(keys)) {
      const { rows } = await sql.query<Found>(
        `SELECT head, tail, value FROM quorate_rows WHERE ${among}`,
        this.#among(some),
      );
      for (const row of rows) values.set(keyOf(row), row.value as Buffer);
    }
    return values;
  }

  async page(sql: Sql, scan: Scan, limit: number): Promise<Row[]> {
    for (;;) {
      const found = await this.#find(sql, scan, limit);
      let bytes = 0;
      const fitting = found.filter(({ size }) => {
        const hasRoom = bytes < maxPageBytes;
        bytes += Number(size);
        return hasRoom;
      });
      const large = await this.get(sql, fitting.filter(({ value }) => value === null).map(keyOf));
      const page = fitting.flatMap((row): Row[] => {
        const value = row.value ?? large.get(keyOf(row));
        return value ? [[keyOf(row), value]] : [];
      });
      // All that were found may have been deleted meanwhile, and an empty page would mean the end.
      if (page.length > 0 || found.length === 0) return page;
    }
  }

  async write(
    sql: Sql,
    changes: readonly (readonly [ByteString, Uint8Array | null])[],
  ): Promise<void> {
    const deleted = changes.flatMap(([key, value]) => (value === null ? key : []));
    for (const keys of statementsOf(deleted))
      await sql.query(`DELETE FROM quorate_rows WHERE ${among}`, this.#among(keys));
    const put = changes.filter((change): change is [ByteString, Uint8Array] => change[1] !== null);
    for (const rows of statementsOf(put, ([key, value]) => key.length + value.length)) {
      const places = rows.map(
        (_, index) => `($1,${[2, 3, 4, 5].map((column) => `$${4 * index + column}`)})`,
      );
      await sql.query(
        `INSERT INTO quorate_rows (store, head, digest, tail, value) VALUES ${places}
          ON CONFLICT (store, head, digest) DO UPDATE SET value = excluded.value`,
        [
          this.#store,
          ...rows.flatMap(([key, value]) => [
            headOf(key),
            digestOf(key),
            tailOf(key),
            bufferOf(value),
          ]),
        ],
      );
    }
  }

  /**
   * Deletes some of the rows, as some engines limit the size of a transaction. Returns false once
   * none is left.
   */
  async deleteSome(sql: Sql): Promise<boolean> {
    const { rows } = await sql.query<Found>(
      `SELECT head, tail FROM quorate_rows WHERE store = $1 LIMIT ${maxStatementRows}`,
      [this.#store],
    );
    await this.write(
      sql,
      rows.map((row) => [keyOf(row), null]),
    );
    return rows.length > 0;
  }

  /** In the order of the index while keys are short. Long ones that share a head are sorted by themselves. */
  async #find(sql: Sql, { gte, lt, reverse }: Scan, limit: number): Promise<Found[]> {
    const direction = reverse ? 'DESC' : 'ASC';
    const select = async (order: string, only = '', ...more: Buffer[]): Promise<Found[]> => {
      const { rows } = await sql.query<Found>(
        `SELECT head, tail, octet_length(value) AS size,
            CASE WHEN octet_length(value) <= ${smallValueBytes} THEN value END AS value
          FROM quorate_rows
          WHERE ${inStore} AND head >= $2 AND head <= $4 AND (head > $2 OR tail >= $3) AND (head < $4 OR tail < $5) ${only}
          ORDER BY ${order} ${direction} LIMIT ${Math.min(limit, maxStatementRows)}`,
        [this.#store, headOf(gte), tailOf(gte), headOf(lt), tailOf(lt), ...more],
      );
      return rows;
    };
    const rows = gte < lt ? await select('head') : [];
    const long = rows.findIndex(({ head }) => head.length === headBytes);
    if (long !== 0) return long < 0 ? rows : rows.slice(0, long);
    const group = await select('tail', 'AND head = $6', (rows[0] as Found).head);
    return group.length > 0 ? group : this.#find(sql, { gte, lt, reverse }, limit);
  }

  #among(keys: readonly ByteString[]): unknown[] {
    return [
      this.#store,
      keys.map(headOf),
      [Buffer.alloc(0), ...keys.filter((key) => key.length >= headBytes).map(digestOf)],
    ];
  }
}
