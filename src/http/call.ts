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
