import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { resolve } from 'node:path';
import type { Readable } from 'node:stream';
import { type Deferred, deferred } from '../../base/waiting.ts';
import { grouped } from '../../base/words.ts';
import { directoryBytes, isDiskFull } from './disk.ts';
import type { Guardian } from './guardian.ts';
import {
  bytesPerMb,
  type Ending,
  endingOfExit,
  type Failure,
  failure,
  failureToLog,
  failureToStart,
  type Launch,
} from './launch.ts';
import { Logs } from './logs.ts';
import { type Pipes, requireSpareDescriptors } from './pipes.ts';
import type { ProcessRow, ProcessTable } from './process-table.ts';
import { markerName, Tree } from './tree.ts';

/** What all of a worker's runs use. */
export interface Shared {
  guardian: Guardian;
  pipes: Pipes;
  table: ProcessTable | undefined;
  graceMs: number;
}

/** A longer timeout fires at once. */
const maxTimerMs = 2 ** 31 - 1;
/** Counting a large directory may take a tenth of the time, and no more. */
const diskRestFactor = 9;

/** One job's processes, from the spawn to the ending. */
export class Run {
  readonly ended: Promise<Ending>;
  readonly #launch: Launch;
  readonly #shared: Shared;
  /** Resolved by the main process's exit or by a failure. */
  readonly #over: Deferred<void> = deferred();
  #failure: Failure | undefined;
  #exit: Ending | undefined;
  #tree: Tree | undefined;
  #timer: NodeJS.Timeout | undefined;
  #nextDiskCheckAtMs = 0;

  constructor(launch: Launch, marker: string, shared: Shared) {
    this.#launch = launch;
    this.#shared = shared;
    this.ended = this.#run(marker);
  }

  /** A job whose main process has already exited keeps its own ending. */
  stop(): void {
    this.#interrupt(failure('stopped', 'The job was stopped.'));
  }

  checkMemory(rows: readonly ProcessRow[]): void {
    const usedMb = (this.#tree?.residentBytes(rows) ?? 0) / bytesPerMb;
    const { memoryMb } = this.#launch.limits;
    if (!(usedMb > memoryMb)) return;
    const used = `The job used ${grouped(Math.ceil(usedMb))} MB of memory`;
    this.#interrupt(failure('memory', `${used}, over its limit of ${grouped(memoryMb)} MB.`));
  }

  async checkDiskIfDue(): Promise<void> {
    const beganMs = performance.now();
    if (beganMs < this.#nextDiskCheckAtMs) return;
    this.#nextDiskCheckAtMs = Infinity;
    const excess = await this.#diskExcess();
    if (excess) this.#interrupt(excess);
    this.#nextDiskCheckAtMs = performance.now() + diskRestFactor * (performance.now() - beganMs);
  }

  async #run(marker: string): Promise<Ending> {
    let logs: Logs;
    try {
      logs = new Logs(this.#launch, (cause) => this.#fail(cause));
    } catch (error) {
      return failureToLog(error);
    }
    let pid: number | undefined;
    try {
      pid = this.#spawn(marker, logs);
    } catch (error) {
      this.#fail(failureToStart(error, this.#launch));
    }
    await this.#over.promise;
    clearTimeout(this.#timer);
    await this.#tree?.end(this.#shared.graceMs);
    this.#tree = undefined;
    if (pid !== undefined) this.#shared.guardian.drop(pid);
    await logs.close();
    return this.#failure ?? this.#judge(this.#exit as Ending);
  }

  #spawn(marker: string, logs: Logs): number | undefined {
    const { guardian, pipes, table } = this.#shared;
    const [program = '', ...args] = this.#launch.command;
    guardian.ensure();
    const outputs = [pipes.take(), pipes.take()];
    let child: ChildProcess;
    let pid: number | undefined;
    try {
      requireSpareDescriptors();
      child = spawn(program, args, {
        cwd: this.#launch.directory,
        env: { ...environmentOf(this.#launch), [markerName]: marker },
        // A session of its own. On Windows it is an attached child that dies with its parent.
        detached: process.platform !== 'win32',
        windowsHide: true,
        stdio: ['ignore', ...outputs.map((pipe) => pipe?.writing ?? 'pipe')],
      });
      pid = child.pid;
    } finally {
      for (const pipe of outputs) {
        if (pipe) closeSync(pipe.writing);
        if (pipe && pid === undefined) closeSync(pipe.reading);
      }
    }
    child.on('error', (error) => this.#interrupt(failureToStart(error, this.#launch)));
    if (pid === undefined) return undefined;
    child.on('exit', (code, signal) => {
      this.#exit = endingOfExit(code, signal);
      this.#over.resolve();
    });
    guardian.add(pid);
    this.#tree = new Tree(child, pid, marker, table);
    this.#limitTime(this.#launch.limits.timeMs);
    logs.follow(
      outputs.map((pipe, i) =>
        pipe ? new Socket({ fd: pipe.reading, writable: false }) : (child.stdio[i + 1] as Readable),
      ),
    );
    return pid;
  }

  #limitTime(leftMs: number): void {
    const expire = (): void => {
      const limit = `${this.#launch.limits.timeMs / 1_000} s`;
      if (leftMs > maxTimerMs) this.#limitTime(leftMs - maxTimerMs);
      else this.#interrupt(failure('time', `The job ran past its time limit of ${limit}.`));
    };
    this.#timer = setTimeout(expire, Math.max(0, Math.min(leftMs, maxTimerMs)));
  }

  /** The disk is checked once more, so that the ending does not depend on when the poll came. */
  async #judge(exit: Ending): Promise<Ending> {
    if (exit.code !== 0 && (await isDiskFull(this.#launch.directory)))
      return failure(
        'disk',
        `The job failed with code ${exit.code}, and the worker's disk is full.`,
      );
    return (await this.#diskExcess()) ?? exit;
  }

  async #diskExcess(): Promise<Failure | undefined> {
    const { directory, limits } = this.#launch;
    const limitBytes = limits.diskMb * bytesPerMb;
    if (!Number.isFinite(limitBytes)) return undefined;
    if ((await directoryBytes(directory, limitBytes)) <= limitBytes) return undefined;
    const limit = `${grouped(limits.diskMb)} MB`;
    return failure('disk', `The job's directory grew past its limit of ${limit}.`);
  }

  #interrupt(cause: Failure): void {
    if (this.#exit === undefined) this.#fail(cause);
  }

  #fail(cause: Failure): void {
    this.#failure ??= cause;
    this.#over.resolve();
  }
}

function environmentOf({ directory, env }: Launch): NodeJS.ProcessEnv {
  const home = resolve(directory);
  const { PATH = '/usr/local/bin:/usr/bin:/bin', LANG = 'C.UTF-8' } = process.env;
  const temporary = process.platform === 'win32' ? { TEMP: home, TMP: home } : {};
  return { PATH, LANG, HOME: home, TMPDIR: home, ...temporary, ...env };
}
