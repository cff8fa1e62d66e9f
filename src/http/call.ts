import type { Database } from '../database/database.ts';
import type { Exchange } from './exchange.ts';
import type { GroupCommit } from './group-commit.ts';
import type { Query } from './query.ts';

/** What a route's handler is given. It answers through `exchange`, or throws. */
export interface Call {
  readonly db: Database;
  readonly exchange: Exchange;
  /** What stands for the `{…}` of the route's path, still escaped. */
  readonly argument: string;
  readonly query: Query;
  readonly server: ServerState;
  /** Whether the token was made with `--jobs`. */
  readonly maySubmitJobs: boolean;
  /** Throws if the token has been revoked since the request came. Call it after any long wait. */
  checkToken(): void;
}

export interface ServerState {
  /** The lines about HTTP itself in `/metrics`. */
  metrics(): string;
  readonly groupCommit: GroupCommit;
  isHealthy(): Promise<boolean>;
}

export interface Route {
  /** The method and the path, as in logs and metrics. */
  readonly name: string;
  readonly method: string;
  /** A final `{…}` stands for the rest of the path, slashes included. */
  readonly path: string;
  /** The token that it needs. */
  readonly access: 'none' | 'read' | 'write' | 'jobs';
  readonly parameters: readonly string[];
  readonly handle: (call: Call) => void | Promise<void>;
}
