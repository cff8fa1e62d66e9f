// Connections to the database, which wait out its restarts.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Pool, PoolClient } from 'pg';
import { InvalidInputError, messageOf, QuorateError, StorageError } from '../../base/errors.ts';
import { shownAddress } from './pointer.ts';

export type Sql = Pick<PoolClient, 'query'>;

const maxConnections = 4;
const connectTimeoutMs = 10_000;
const queryTimeoutMs = 60_000;
const maxPauseMs = 1_000;

/** The classes of SQLSTATE for a lost connection, a transaction to be run again, and a server that stops or starts; and too many connections. */
const passingStates = /^(08|40|57P|53300|25P03|25006)/;

function isPassing(error: unknown): boolean {
  const { severity, code = '' } = error as { severity?: string; code?: string };
  // What has no severity did not come from the server.
  return !(error instanceof QuorateError) && (severity === undefined || passingStates.test(code));
}

export class Connections {
  readonly shown: string;
  /** For how long a call is tried again. */
  patienceMs = 0;
  /** Runs on each connection before its first use. The server may be another than before. */
  onFresh: ((sql: Sql) => Promise<void>) | undefined;
  readonly #pool: Pool;
  readonly #known = new WeakSet<PoolClient>();
  #closing: Promise<void> | undefined;

  private constructor(pool: Pool, address: string) {
    this.#pool = pool;
    this.shown = shownAddress(address);
    // A broken connection shows at its next use.
    pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
  }

  static async to(address: string): Promise<Connections> {
    const { default: pg } = await import('pg').catch((cause: unknown) => {
      throw new InvalidInputError(
        'PostgreSQL needs a package that is not installed. Run `npm install pg` beside Quorate.',
        { cause },
      );
    });
    const pool = new pg.Pool({
      connectionString: address,
      fallback_application_name: 'quorate',
      max: maxConnections,
      connectionTimeoutMillis: connectTimeoutMs,
      query_timeout: queryTimeoutMs,
      keepAlive: true,
      idleTimeoutMillis: 0,
      allowExitOnIdle: true,
    });
    return new Connections(pool, address);
  }

  /** `work` may run more than once, and may have taken effect in a run that failed. */
  async run<T>(
    verb: string,
    work: (sql: Sql) => Promise<T>,
    patienceMs: number = this.patienceMs,
  ): Promise<T> {
    const startMs = performance.now();
    for (let pauseMs = 10; ; pauseMs = Math.min(maxPauseMs, 2 * pauseMs)) {
      try {
        return await this.#runOnce(work);
      } catch (cause) {
        if (cause instanceof QuorateError) throw cause;
        if (!isPassing(cause) || this.#closing || performance.now() - startMs >= patienceMs) {
          const reason = messageOf(cause) || (cause as NodeJS.ErrnoException).code;
          throw new StorageError(`Cannot ${verb} the store at ${this.shown}: ${reason}.`, {
            cause,
          });
        }
        await sleep(pauseMs);
      }
    }
  }

  close(): Promise<void> {
    this.#closing ??= this.#pool.end();
    return this.#closing;
  }

  async #runOnce<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
    const client = await this.#pool.connect();
    try {
      if (!this.#known.has(client)) await prepare(client).then(() => this.onFresh?.(client));
      this.#known.add(client);
      const result = await work(client);
      client.release();
      return result;
    } catch (error) {
      // Ending the connection ends any transaction on it.
      client.release(true);
      throw error;
    }
  }
}

/** An engine that lacks one of these settings has no need of it. */
async function prepare(sql: Sql): Promise<void> {
  const unlessUnknown = (error: unknown): Promise<undefined> =>
    isPassing(error) ? Promise.reject(error) : Promise.resolve(undefined);
  const shown = await sql.query('SHOW synchronous_commit').catch(unlessUnknown);
  // A vote must be on disk before it is sent.
  if (shown?.rows[0]?.synchronous_commit === 'off') await sql.query('SET synchronous_commit = on');
  // Every query is meant for the primary key, however stale the statistics are.
  for (const kind of ['seqscan', 'bitmapscan'])
    await sql.query(`SET enable_${kind} = off`).catch(unlessUnknown);
  // Else a connection that was cut in a write would keep the store's row locked.
  await sql.query("SET idle_in_transaction_session_timeout = '30s'").catch(unlessUnknown);
}
