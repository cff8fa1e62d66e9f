// All that a worker asks of its machine, so that a simulator can stand in for that.
import type { JobFile } from '../pool/job-files.ts';
import type { Stream } from '../pool/rows.ts';
import type { Machine } from '../running/machine.ts';
import type { Launch, Started } from '../running/processes.ts';

export interface JobRuntime {
  readonly machine: Machine;
  /** The name is one that no other run here has had. */
  runDirectoryFor(name: string): RunDirectory;
  /** Ends whatever still runs. */
  close(): Promise<void>;
}

/** One run's directory, processes and logs. */
export interface RunDirectory {
  /** Makes the run's directory, with these directories in it. */
  make(directories: readonly string[]): Promise<void>;
  put(name: string, bytes: AsyncIterable<Uint8Array>, executable: boolean): Promise<void>;
  /** A `host:port` on which the job could listen now. */
  freeEndpoint(): Promise<string>;
  start(launch: Pick<Launch, 'command' | 'env' | 'limits'>): Started;
  /** One of the run's logs, as far as it has been written. */
  log(stream: Stream): Promise<JobFile>;
  /** Adds the files at or beneath `name`, and calls `onFlaw` for any entry that cannot be added. */
  gather(name: string, into: JobFile[], onFlaw: (error: unknown) => void): Promise<void>;
  clear(): Promise<void>;
}
