import type { Environment } from '../../base/environment.ts';
import type { Chance } from './chance.ts';
import type { RoutingMessage } from './messages.ts';
import type { RoutingSettings } from './settings.ts';

/** What the parts of one router share. */
export interface Context {
  readonly self: string;
  readonly environment: Environment;
  readonly settings: RoutingSettings;
  readonly chance: Chance;
  send(to: string, message: RoutingMessage): void;
  /** Another server, and not known to be out of reach. */
  canSendTo(server: string): boolean;
  load(): number;
}
