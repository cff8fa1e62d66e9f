import { type ChildProcess, execFile } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ProcessRow, ProcessTable } from './process-table.ts';

/** In every job's environment, so that its processes are known wherever they move. */
export const markerName = 'QUORATE_PROCESS_TREE';

/** SIGKILL does not end a process that is stuck in the kernel, or that became another user's. */
const giveUpMs = 10_000;
/** Too short a time for the system to go through all of its pids. */
const pidCycleMs = 250;
const maxPauseMs = 50;
const maxDoubts = 8;

/** The processes of one job: its session, those with its marker, and the descendants of both. */
export class Tree {
  readonly #main: ChildProcess;
  readonly #pid: number;
  readonly #marker: string;
  readonly #table: ProcessTable | undefined;
  readonly #spawnedAtMs = performance.now();
  #started = 0;
  /** Once the group has been empty, its number may be given to a stranger. */
  #ownsGroup = true;
  /** By identity: whether each process at the last look was the job's, where that is settled. */
  #verdicts = new Map<string, boolean>();
  /** The last look met a process in an exec or an exit, which may be the job's or have forked. */
  #inDoubt = false;

  constructor(main: ChildProcess, pid: number, marker: string, table: ProcessTable | undefined) {
    this.#main = main;
    this.#pid = pid;
    this.#marker = `\0${markerName}=${marker}\0`;
    this.#table = table;
    try {
      this.#started = table?.startOf(pid) ?? 0;
    } catch {
      // The start time is only an optimisation, for skipping older processes.
    }
  }

  residentBytes(rows: readonly ProcessRow[]): number {
    const bytesOf = (row: ProcessRow): number => this.#table?.residentBytesOf(row) ?? 0;
    return this.#members(rows).reduce((sum, row) => sum + bytesOf(row), 0);
  }

  /** SIGTERM once to each process, then SIGKILL until none is left. Never rejects. */
  async end(graceMs: number): Promise<void> {
    if (this.#table === undefined) return this.#endOnWindows();
    const killAtMs = performance.now() + graceMs;
    const asked = new Set<number>();
    let doubts = 0;
    for (let pauseMs = 1; ; pauseMs = Math.min(2 * pauseMs, maxPauseMs)) {
      const overdueMs = performance.now() - killAtMs;
      const targets = await this.#targets(this.#table);
      if (targets.length === 0 && !this.#mainRuns() && (!this.#inDoubt || ++doubts > maxDoubts))
        return;
      if (overdueMs >= 0) {
        // The group as a whole too, which a process that keeps forking cannot outrun.
        if (this.#ownsGroup) signal(-this.#pid, 'SIGKILL');
        for (const target of targets) signal(target, 'SIGKILL');
      } else {
        for (const target of targets) if (!asked.has(target)) signal(target, 'SIGTERM');
        for (const target of targets) asked.add(target);
      }
      if (overdueMs > giveUpMs) return;
      await sleep(pauseMs);
    }
  }

  /** Pids to signal. If the table cannot be read, the process group is all that is known. */
  async #targets(table: ProcessTable): Promise<number[]> {
    try {
      const young = performance.now() - this.#spawnedAtMs < pidCycleMs;
      return this.#members(await table.list(young ? this.#pid : undefined)).map(({ pid }) => pid);
    } catch {
      this.#ownsGroup &&= signal(-this.#pid, 0);
      return this.#ownsGroup ? [-this.#pid] : [];
    }
  }

  #members(allRows: readonly ProcessRow[]): ProcessRow[] {
    const rows = allRows.filter(({ started }) => started >= this.#started);
    if (!this.#mainRuns()) {
      // The rows may be from before the main process exited, so signal 0 confirms them.
      const reused = rows.some((row) => row.pid === this.#pid && !this.#verdicts.get(idOf(row)));
      const occupied = rows.some(({ group }) => group === this.#pid) || signal(-this.#pid, 0);
      if (!occupied || (reused && signal(this.#pid, 0))) this.#ownsGroup = false;
    }
    this.#inDoubt = false;
    const verdicts = new Map<string, boolean>();
    const members = new Set<ProcessRow>();
    const relatives = new Map<number, ProcessRow[]>();
    for (const row of rows) {
      const inGroup = this.#ownsGroup && row.group === this.#pid;
      const verdict = inGroup || (this.#verdicts.get(idOf(row)) ?? this.#isMarked(row));
      if (verdict !== undefined) verdicts.set(idOf(row), verdict);
      if (verdict) members.add(row);
      for (const elder of [row.parent, row.group])
        if (!relatives.get(elder)?.push(row)) relatives.set(elder, [row]);
    }
    const live = new Set(allRows.map(({ pid }) => pid));
    for (const member of members) {
      verdicts.set(idOf(member), true);
      // A session that a stranger leads stays theirs, as when they copy the job's environment.
      const leaderless = member.group > 0 && !live.has(member.group);
      for (const elder of leaderless ? [member.pid, member.group] : [member.pid]) {
        for (const row of relatives.get(elder) ?? []) members.add(row);
        relatives.delete(elder);
      }
    }
    this.#verdicts = verdicts;
    return [...members];
  }

  #isMarked(row: ProcessRow): boolean | undefined {
    const environment = this.#table?.environmentOf(row);
    if (environment !== '') return `\0${environment ?? ''}`.includes(this.#marker);
    this.#inDoubt = true;
    return undefined;
  }

  /** Until Node collects the main process, its pid cannot be reused. */
  #mainRuns(): boolean {
    return this.#main.exitCode === null && this.#main.signalCode === null;
  }

  async #endOnWindows(): Promise<void> {
    if (!this.#mainRuns()) return;
    const options = { timeout: giveUpMs, windowsHide: true };
    await new Promise((resolve) => {
      execFile('taskkill', ['/pid', String(this.#pid), '/t', '/f'], options, resolve);
    }).catch(() => undefined);
    this.#main.kill('SIGKILL');
  }
}

function idOf({ pid, started }: ProcessRow): string {
  return `${pid}@${started}`;
}

/** Sends a signal. False if no process received it. */
function signal(target: number, name: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(target, name);
  } catch {
    return false;
  }
}
