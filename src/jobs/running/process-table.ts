import { execFile } from 'node:child_process';
import { closeSync, openSync, readdirSync, readFileSync, readSync } from 'node:fs';
import { promisify } from 'node:util';
import { systemCode } from '../../base/errors.ts';

/** A live process. Zombies are left out: they hold nothing, and may never be collected. */
export interface ProcessRow {
  pid: number;
  parent: number;
  /** The session from /proc, or the process group from `ps`. Both are named by their founder's pid. */
  group: number;
  /** In the table's own units. With the pid, it names a process for good. */
  started: number;
}

/** Any method may throw, if the worker is out of file descriptors for example. */
export interface ProcessTable {
  /** With `sincePid`, a pid given out moments ago, processes older than that may be left out. */
  list(sincePid?: number): Promise<ProcessRow[]>;
  /** No later than the start of this child, which has just been spawned. */
  startOf(pid: number): number;
  /** NUL-separated. Undefined if it cannot be known, and empty during an exec or an exit. */
  environmentOf(row: ProcessRow): string | undefined;
  residentBytesOf(row: ProcessRow): number;
}

interface Stat extends ProcessRow {
  live: boolean;
  exiting: boolean;
  sleeping: boolean;
}

const maxListings = 4;
const exitingFlag = 0x4;
const kernelThreadFlag = 0x20_0000;
const absentOrForeign = new Set(['ENOENT', 'ESRCH', 'EACCES', 'EPERM']);
const lineBuffer = Buffer.alloc(2_048);

function readProc(path: string, read: (path: string) => string): string | undefined {
  try {
    return read(`/proc/${path}`);
  } catch (error) {
    if (absentOrForeign.has(systemCode(error) ?? '')) return undefined;
    throw error;
  }
}

function whole(path: string): string {
  return readFileSync(path, 'latin1');
}

/** `readFileSync` allocates 64 KB for each file of unknown size, and a listing reads hundreds. */
function line(path: string): string {
  const descriptor = openSync(path, 'r');
  try {
    return lineBuffer.toString('latin1', 0, readSync(descriptor, lineBuffer));
  } finally {
    closeSync(descriptor);
  }
}

/** The fields are those of proc_pid_stat(5), after a name that may hold spaces and brackets. */
function statOf(pid: number): Stat | undefined {
  const text = readProc(`${pid}/stat`, line);
  if (!text) return undefined;
  const fields = text.slice(text.lastIndexOf(')') + 2).split(' ', 20);
  const field = (position: number): number => Number(fields[position - 3]);
  // A process whose first thread has exited shows as a zombie while the others run on.
  const dead = (fields[0] === 'Z' || fields[0] === 'X') && field(20) <= 1;
  const live = !dead && (field(9) & kernelThreadFlag) === 0;
  const exiting = (field(9) & exitingFlag) !== 0;
  const sleeping = fields[0] === 'S';
  return { pid, parent: field(4), group: field(6), started: field(22), live, exiting, sleeping };
}

/** Pids are given out in a cycle, so the newer ones lie between `sincePid` and the latest. */
function pidsSince(sincePid: number | undefined): number[] {
  const pids = readdirSync('/proc').map(Number).filter(Number.isInteger);
  if (sincePid === undefined) return pids;
  const latest = Number(readProc('sys/kernel/ns_last_pid', line));
  return latest >= sincePid ? pids.filter((pid) => pid >= sincePid && pid <= latest) : pids;
}

export const procTable: ProcessTable = {
  async list(sincePid) {
    const rows: ProcessRow[] = [];
    const seen = new Set<number>();
    // A process that died since it was listed may have forked first, as a daemon does, so list again.
    for (let listing = 0, again = true; again && listing < maxListings; listing++) {
      again = false;
      for (const pid of pidsSince(sincePid)) {
        if (seen.has(pid)) continue;
        seen.add(pid);
        const row = statOf(pid);
        if (row?.live) rows.push(row);
        else again = true;
      }
    }
    return rows;
  },
  startOf: (pid) => statOf(pid)?.started ?? 0,
  environmentOf({ pid }) {
    const read = (): string | undefined => readProc(`${pid}/environ`, whole);
    const environment = read();
    if (environment) return environment;
    const stat = statOf(pid);
    if (stat === undefined || stat.exiting) return '';
    // A sleeping process is past its exec, so if its environment is still empty, it has none.
    return stat.sleeping ? read() || undefined : read();
  },
  residentBytesOf({ pid }) {
    return (
      1_024 * Number(/^VmRSS:\s*(\d+)/m.exec(readProc(`${pid}/status`, whole) ?? '')?.[1] ?? 0)
    );
  },
};

const psArguments: readonly string[] = ['pid', 'ppid', 'pgid', 'rss', 'stat', 'lstart']
  .flatMap((column) => ['-o', `${column}=`])
  .concat('-A');

const residentBytes = new WeakMap<ProcessRow, number>();

export const psTable: ProcessTable = {
  async list() {
    const { stdout } = await promisify(execFile)('ps', psArguments, {
      env: { PATH: '/bin:/usr/bin', LC_ALL: 'C', TZ: 'UTC' },
      maxBuffer: 16 * 1_024 * 1_024,
      timeout: 5_000,
    });
    return stdout.split('\n').flatMap((text) => {
      const [pid, parent, group, residentKb, state, ...date] = text.trim().split(/\s+/);
      if (state === undefined || state.startsWith('Z')) return [];
      const started = Date.parse(`${date.join(' ')} UTC`);
      const row = { pid: Number(pid), parent: Number(parent), group: Number(group), started };
      residentBytes.set(row, 1_024 * Number(residentKb));
      return [row];
    });
  },
  startOf: () => 0,
  environmentOf: () => undefined,
  residentBytesOf: (row) => residentBytes.get(row) ?? 0,
};

/** Undefined on Windows, which has neither /proc nor `ps`. */
export function systemTable(): ProcessTable | undefined {
  if (process.platform === 'win32') return undefined;
  return process.platform === 'linux' ? procTable : psTable;
}
