import type { Remote } from '../harness/worker.ts';
import type { LoadCommands } from './commands.ts';

export type Client = Remote<LoadCommands>;

/** Three running nodes, of Quorate or of etcd. */
export interface Cluster {
  readonly client: Client;
  /** Every place where the load can enter: each replica of Quorate, but only etcd's leader. */
  readonly clients: readonly Client[];
  /** Waits until all nodes hold the same data, and fails unless that is this many keys. */
  check(keys: number): Promise<void>;
  stop(): Promise<void>;
}
