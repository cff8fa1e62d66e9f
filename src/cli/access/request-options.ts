import type { Client, Database, Reader } from '../../index.ts';

export interface RequestOptions {
  /** A session's token; empty for a new session. */
  session?: string;
  /** How long to wait for the session's guarantees, and for bounds. */
  timeoutMs?: number;
}

export interface ViewRequest extends RequestOptions {
  committed?: boolean;
  local?: boolean;
  fresh?: boolean;
}

export function clientFor(
  database: Database,
  { session, timeoutMs }: RequestOptions,
): Client & { token?: string } {
  if (session !== undefined) return database.session({ token: session || undefined, timeoutMs });
  return timeoutMs === undefined ? database : database.session({ guarantees: [], timeoutMs });
}

export function viewOf(client: Client, { committed, local, fresh }: ViewRequest): Reader {
  if (fresh) return client.fresh;
  if (committed) return client.committed;
  return local ? client.local : client;
}
