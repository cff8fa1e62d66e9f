// Runs the built command as real processes, on temporary directories and loopback.
// They are cleaned up by the file, not by the test, so that tests can run side by side.
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, vi } from 'vitest';
import { cleanUps } from './clean-up.ts';

export const main = fileURLToPath(new URL('../../dist/cli/launcher.cjs', import.meta.url));

export interface RunOptions {
  stdin?: string | Uint8Array;
  env?: Record<string, string>;
  cwd?: string;
  /** Another build's command, in place of this one's. */
  launcher?: string;
}

/** A command, running or ended. It is killed when its test file ends. */
export class Run {
  stdout = '';
  stderr = '';
  /** The exit code, or the signal that ended the process. */
  code: number | NodeJS.Signals | undefined;
  readonly child: ChildProcessWithoutNullStreams;
  readonly ended: Promise<Run>;

  constructor(args: string[], { stdin, env, cwd, launcher = main }: RunOptions = {}) {
    this.child = spawn(process.execPath, [launcher, ...args], {
      cwd,
      // Extra certificates, which nothing here needs, can double the time that Node takes to start.
      env: { ...process.env, QUORATE_DIR: undefined, NODE_EXTRA_CA_CERTS: undefined, ...env },
    });
    for (const name of ['stdout', 'stderr'] as const) {
      this.child[name].setEncoding('utf8').on('data', (text: string) => {
        this[name] += text;
      });
    }
    // A command may refuse its input without reading it all.
    this.child.stdin.on('error', () => {}).end(stdin);
    this.ended = new Promise((resolve) => {
      this.child.on('close', (code, signal) => {
        this.code = code ?? signal ?? undefined;
        resolve(this);
      });
    });
    cleanUps.push(async () => {
      this.child.stdout.resume();
      await this.stop('SIGKILL');
    });
  }

  /** Standard output, which must be one JSON value. */
  get json() {
    return JSON.parse(this.stdout);
  }

  /** The complete lines of standard output so far, each of which must be JSON. */
  get rows() {
    const lines = this.stdout.split('\n').slice(0, -1);
    return lines.map((line) => JSON.parse(line));
  }

  stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<Run> {
    this.child.kill(signal);
    return this.ended;
  }

  /** Waits until the text has appeared on the stream `times` times. */
  async printed(stream: 'stdout' | 'stderr', text: string, times = 1): Promise<void> {
    await eventually(() => {
      expect(this[stream].split(text).length, this.stderr).toBeGreaterThan(times);
    });
  }
}

export function eventually<T>(check: () => T | Promise<T>): Promise<T> {
  return vi.waitFor(check, { timeout: 30_000, interval: 10 });
}

export function quorate(args: string[], options?: RunOptions): Promise<Run> {
  return new Run(args, options).ended;
}

/** Removed when the test file ends. */
export function temporaryDirectory(): string {
  const directory = mkdtempSync(join(tmpdir(), 'quorate-test-'));
  cleanUps.push(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

/** The commands of one directory. */
export class CliReplica {
  readonly directory: string;
  /** The build that its next commands run. */
  launcher: string = main;

  constructor(directory: string = join(temporaryDirectory(), 'replica')) {
    this.directory = directory;
  }

  static async init(name = 'desk', directory?: string): Promise<CliReplica> {
    const replica = new CliReplica(directory);
    await replica.ok('init', '--name', name);
    return replica;
  }

  start(...args: string[]): Run {
    return new Run(['-C', this.directory, ...args], { launcher: this.launcher });
  }

  run(...args: string[]): Promise<Run> {
    return this.start(...args).ended;
  }

  pipe(stdin: string | Uint8Array, ...args: string[]): Promise<Run> {
    return quorate(['-C', this.directory, ...args], { stdin, launcher: this.launcher });
  }

  /** Runs a command with `--json`, and expects it to succeed. */
  async ok(...args: string[]): Promise<Run> {
    const run = await this.run('--json', ...args);
    expect(run.code, run.stderr).toBe(0);
    return run;
  }

  async get(key: string, ...args: string[]): Promise<unknown> {
    return (await this.ok('get', key, ...args)).json;
  }

  /** Resolves once it is ready. */
  async serve(...args: string[]): Promise<{ server: Run; address: string }> {
    const server = this.start('serve', '--listen', '127.0.0.1:0', ...args);
    await server.printed('stdout', '\n');
    return { server, address: server.rows[0].address };
  }

  /** Resolves once every change will be reported. */
  async watch(...args: string[]): Promise<Run> {
    const watcher = this.start('watch', '--json', ...args);
    await watcher.printed('stderr', 'Watching');
    return watcher;
  }
}

/** Two voters of equal weight, so that nothing is final until they sync. `desk` is serving. */
export async function twoVoters() {
  const desk = await CliReplica.init('desk');
  const { server, address } = await desk.serve();
  const van = new CliReplica();
  await van.ok('join', (await desk.ok('invite')).json.token, address, '--name', 'van');
  await van.ok('sync', address);
  return { desk, van, server, address };
}

/** Checks a failure under `--json`: one object, a message on standard error, and no stack. */
export function expectFailure(run: Run, exitCode: number, code: string, message?: RegExp): void {
  expect(run.code, run.stderr).toBe(exitCode);
  expect(run.json).toEqual({ error: { code, message: expect.stringMatching(message ?? /./) } });
  expect(run.stderr).toContain('quorate: ');
  expect(run.stderr).not.toMatch(/^\s+at /m);
}

/**
 * Voters of weight 1 that all know of each other, none of them running. The library sets them up,
 * which is many times quicker than a process for each step.
 */
export async function voters<const Names extends readonly [string, ...string[]]>(
  ...names: Names
): Promise<Record<Names[number], CliReplica>> {
  const { create, join: joinSpace } = await import('../../src/index.ts');
  const replicas = Object.fromEntries(names.map((name) => [name, new CliReplica()]));
  const directoryOf = (name: string): string => (replicas[name] as CliReplica).directory;
  const founder = await create(directoryOf(names[0]), { name: names[0] });
  const { address } = await founder.listen({ port: 0 });
  const joiners = [];
  for (const name of names.slice(1)) {
    const joiner = await joinSpace(directoryOf(name), await founder.invite(), address, { name });
    joiner.connect(address);
    joiners.push(joiner);
  }
  const all = [founder, ...joiners];
  await eventually(async () => {
    for (const database of all) {
      expect(await database.status()).toMatchObject({
        pending: 0,
        members: names.map((name) => ({ name, weight: 1 })),
      });
    }
  });
  await Promise.all(all.map((database) => database.close()));
  return replicas as Record<Names[number], CliReplica>;
}

export function copyOf(replica: CliReplica): CliReplica {
  const copy = new CliReplica();
  cpSync(replica.directory, copy.directory, {
    recursive: true,
    filter: (path) => !path.endsWith('.sock'),
  });
  return copy;
}
