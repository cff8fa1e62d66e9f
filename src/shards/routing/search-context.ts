import type { Environment } from '../../base/environment.ts';
import type { Chance } from './chance.ts';
import type { SearchMessage } from './search-messages.ts';

/** What the two sides of searching on one server share. */
export interface SearchContext {
  readonly self: string;
  readonly environment: Environment;
  readonly chance: Chance;
  /** To this server too. */
  send(to: string, message: SearchMessage): void;
  /** This server if it is among them, or else any that is in reach. */
  choose(servers: readonly string[]): string | undefined;
}
