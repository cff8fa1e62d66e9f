// What the benchmark needs of a tool that keeps two folders alike.
import { readFileSync } from 'node:fs';
import type { Child } from '../harness/children.ts';

export interface Tally {
  /** Files, directories and links. */
  readonly entries: number;
  readonly bytes: number;
}

export interface Devices {
  /** The first is written to, and the second follows it. */
  readonly folders: readonly [string, string];
  /** Resolves once they are connected and idle. `route` gives the port that the second dials, for the one that the first listens on. */
  start(route: (port: number) => Promise<number>): Promise<readonly Child[]>;
  /** Resolves once the second folder has what has just been put in the first. */
  deliver(path: string, expected: Tally): Promise<void>;
  stop(): Promise<void>;
}

export function peakBytesOf({ process: { pid } }: Child): number {
  const kilobytes = /VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1];
  return Number(kilobytes) * 1_024;
}
