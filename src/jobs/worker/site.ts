// All that a worker asks of its machine, so that a simulator can stand in for that.
import type { Piece } from '../pool/luggage.ts';
import type { Stream } from '../pool/rows.ts';
import type { Machine } from '../running/machine.ts';
import type { Launch, Started } from '../running/processes.ts';

export interface Site {
  readonly machine: Machine;
  /** The name is one that no other run here has had. */
  stallFor(name: string): Stall;
  /** Ends whatever still runs. */
  close(): Promise<void>;
}

/** One run's directory, processes and logs. */
export interface Stall {
  /** With these directories in it. */
  make(directories: readonly string[]): Promise<void>;
  put(name: string, bytes: AsyncIterable<Uint8Array>, executable: boolean): Promise<void>;
  /** A `host:port` on which the job could listen now. */
  freeEndpoint(): Promise<string>;
  start(launch: Pick<Launch, 'command' | 'env' | 'limits'>): Started;
  /** As far as it has been written. */
  log(stream: Stream): Promise<Piece>;
  /** Adds the files at or beneath that name. An entry beneath it that cannot be taken is told of. */
  gather(name: string, into: Piece[], onFlaw: (error: unknown) => void): Promise<void>;
  clear(): Promise<void>;
}
