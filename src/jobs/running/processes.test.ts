import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { buildSync } from 'esbuild';
import { afterAll, afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { procTable, psTable } from './process-table.ts';
import { Processes } from './processes.ts';

// An earlier test file may have loaded the code under test without the mock.
vi.hoisted(() => vi.resetModules());
vi.mock('node:fs/promises', async (original) => {
  const real = await original();
  const statfs = async (path) => ({
    ...(await real.statfs(path)),
    ...(fs.existsSync(join(path, 'pretend-full')) && { bavail: 0 }),
  });
  return { ...real, statfs };
});

const linux = process.platform === 'linux';
const root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'quorate-running-')));
const roomy = { timeMs: 30_000, memoryMb: 1_000, diskMb: 100, outputBytes: 10_000_000 };
const opened = [];
afterEach(() => Promise.all(opened.splice(0).map((processes) => processes.close())));
afterAll(() => fs.rmSync(root, { recursive: true }));

const sh = (script) => ['sh', '-c', script];
const until = (check) => vi.waitFor(check, { timeout: 20_000, interval: 10 });

function open(options = {}) {
  opened.push(new Processes({ graceMs: 100, pollMs: 30, ...options }));
  return opened.at(-1);
}

function prepare(command, limits = {}, env = {}) {
  const [directory, logDirectory] = ['job', 'log'].map((name) => fs.mkdtempSync(join(root, name)));
  const launch = { command, directory, logDirectory, env, limits: { ...roomy, ...limits } };
  const log = (name = 'stdout') => fs.readFileSync(join(logDirectory, name), 'utf8');
  const pids = () => log().split('\n').filter(Boolean).map(Number);
  const printed = (count) => until(() => expect(pids()).toHaveLength(count));
  return { launch, log, pids, printed };
}

function start(command, { limits, env, processes = open() } = {}) {
  const job = prepare(command, limits, env);
  return { ...job, ...processes.start(job.launch) };
}

function alive(pid) {
  if (!linux) return /^[^Z]/.test(spawnSync('ps', ['-o', 'stat=', '-p', pid]).stdout.toString());
  try {
    return !/\) [ZX] /.test(fs.readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** A script that leaves a `sleep` behind in a session of its own, and prints its pid. */
const daemon = (options = 'stdio: "ignore"') =>
  `"${process.execPath}" -e 'const c = child_process.spawn("/bin/sleep", ["60"], { detached: true, ${options} }); c.unref(); console.log(String(c.pid))'`;

describe('starting', () => {
  test('passes arguments as given, and reports the code', async () => {
    const args = ['$HOME', 'a b', '', '*;"é'];
    const job = start([...sh('printf "%s|" "$@"; cat; echo e >&2; exit 3'), 'sh', ...args]);
    expect(await job.ended).toEqual({ code: 3 });
    expect([job.log(), job.log('stderr')]).toEqual([`${args.join('|')}|`, 'e\n']);
  });

  test('gives a clean environment', async () => {
    const job = start(['env'], { env: { A: '1' } });
    await job.ended;
    const env = Object.fromEntries(
      job
        .log()
        .trim()
        .split('\n')
        .map((line) => line.split('=')),
    );
    expect(Object.keys(env).sort().join()).toBe('A,HOME,LANG,PATH,QUORATE_PROCESS_TREE,TMPDIR');
    expect(env).toMatchObject({ HOME: job.launch.directory, TMPDIR: job.launch.directory });
  });

  test('lets a job open its output by name', async () => {
    const job = start(sh('echo 1; echo 2 > /dev/stdout; echo 3 > /dev/stderr'));
    expect(await job.ended).toEqual({ code: 0 });
    expect([job.log(), job.log('stderr')]).toEqual(['1\n2\n', '3\n']);
  });

  test.each([
    ['a missing program', ['no-such-program'], 127, 'missing', /no-such-program/],
    ['no program', [], 127, 'missing', /no program/],
    ['a directory', [root], 126, 'not executable', /not an executable/],
    ['a NUL', ['echo', 'a\0b'], 126, 'not executable', /null bytes/],
    ['a huge argument', ['echo', 'x'.repeat(3_000_000)], 126, 'not executable', /too long/],
    ['a signal', sh('kill -9 $$'), 137, 'signal', /SIGKILL/],
    ['a full disk', sh(': > pretend-full; exit 1'), 125, 'disk', /disk is full/],
  ])('explains %s', async (_, command, code, problem, reason) => {
    const ending = await start(command).ended;
    expect(ending).toEqual({ code, problem, reason: expect.stringMatching(reason) });
  });

  test.runIf(linux)('leaks no descriptors', async () => {
    const count = () => fs.readdirSync('/proc/self/fd').length;
    await start(['true']).ended;
    const [before, processes] = [count(), open()];
    for (let i = 0; i < 8; i++)
      for (const command of [['true'], ['no-such-program'], ['\0']])
        await start(command, { processes }).ended;
    await processes.close();
    await until(() => expect(count()).toBeLessThanOrEqual(before));
  });
});

describe('limits', () => {
  test('time, even beyond what a timer holds', async () => {
    const ending = await start(['sleep', '60'], { limits: { timeMs: 30 } }).ended;
    expect(ending).toMatchObject({ code: 124, problem: 'time' });
    expect(await start(['sleep', '0.05'], { limits: { timeMs: 2 ** 32 } }).ended).toEqual({
      code: 0,
    });
  });

  test.each(['; sleep 60', ''])('disk, running or finished (%s)', async (rest) => {
    const script = `mkdir a; head -c 2000000 /dev/urandom > a/b${rest}`;
    const ending = await start(sh(script), { limits: { diskMb: 1 } }).ended;
    expect(ending).toMatchObject({ code: 125, problem: 'disk' });
  });

  test('disk counts links once', async () => {
    const script = 'head -c 700000 /dev/urandom > a; ln a b; ln -s a c; ln -s . d';
    expect(await start(sh(script), { limits: { diskMb: 1 } }).ended).toEqual({ code: 0 });
  });

  test('output is cut at the limit, and whole up to it', async () => {
    const limits = { outputBytes: 300_000 };
    const runaway = start(sh('yes >&2 & yes'), { limits });
    expect(await runaway.ended).toMatchObject({ code: 125, problem: 'output' });
    expect(runaway.log().length + runaway.log('stderr').length).toBe(300_000);
    const exact = start(sh('head -c 300000 /dev/zero'), { limits });
    expect(await exact.ended).toEqual({ code: 0 });
    expect(exact.log()).toHaveLength(300_000);
  });

  test.runIf(linux)('a log that cannot be written', async () => {
    const { launch } = prepare(sh('echo a; sleep 60'));
    fs.symlinkSync('/dev/full', join(launch.logDirectory, 'stdout'));
    expect((await open().start(launch).ended).reason).toMatch(/log.*disk is full/);
    fs.rmSync(launch.logDirectory, { recursive: true });
    expect(await open().start(launch).ended).toMatchObject({ problem: 'disk' });
  });
});

const tables = [
  ...(linux ? [['/proc', procTable]] : []),
  ...(spawnSync('ps').error ? [] : [['ps', psTable]]),
];

describe.each(tables)('the tree, through %s', (_, table) => {
  test('memory counts children', async () => {
    const command = sh(`"${process.execPath}" -e 'setTimeout(() => {}, 60000)' & wait`);
    const job = start(command, { limits: { memoryMb: 15 }, processes: open({ table }) });
    expect(await job.ended).toMatchObject({ code: 125, problem: 'memory' });
  });

  test('stopping kills what ignores SIGTERM, and spares other jobs', async () => {
    const processes = open({ table });
    const job = start(sh('trap "" TERM; sleep 60 & echo $!; echo $$; wait'), { processes });
    const other = start(sh('echo $$; exec sleep 60'), { processes });
    await Promise.all([job.printed(2), other.printed(1)]);
    job.stop();
    expect(await job.ended).toMatchObject({ code: 143, problem: 'stopped' });
    expect([...job.pids(), ...other.pids()].map(alive)).toEqual([false, false, true]);
  });

  test('an exit ends the orphans', async () => {
    const job = start(sh('env -i sleep 60 & echo $!'), { processes: open({ table }) });
    expect(await job.ended).toEqual({ code: 0 });
    expect(job.pids().map(alive)).toEqual([false]);
  });
});

describe('ending', () => {
  test('closing asks with SIGTERM first, and refuses later jobs', async () => {
    const processes = open({ graceMs: 20_000 });
    const job = start(sh('trap "echo 2; exit" TERM; echo 1; while :; do sleep 1; done'), {
      processes,
    });
    await job.printed(1);
    await processes.close();
    expect(job.log()).toBe('1\n2\n');
    expect(await start(['true'], { processes }).ended).toMatchObject({ problem: 'stopped' });
  });

  test('an unreadable process table still ends the group', async () => {
    const table = { ...procTable, list: () => Promise.reject(new Error('EMFILE')) };
    const job = start(sh('echo $$; exec sleep 60'), { processes: open({ table }) });
    await job.printed(1);
    job.stop();
    await job.ended;
    expect(job.pids().map(alive)).toEqual([false]);
  });

  test.runIf(linux)('an orphan in its own session is found by its marker', async () => {
    const job = start(sh(daemon()), { processes: open({ pollMs: 60_000 }) });
    expect(await job.ended).toEqual({ code: 0 });
    expect(job.pids().map(alive)).toEqual([false]);
  });

  test('a process that escapes with the pipe does not hold up the ending', async () => {
    const job = start(sh(daemon('env: {}, stdio: "inherit"')), {
      processes: open({ pollMs: 60_000 }),
    });
    expect(await job.ended).toEqual({ code: 0 });
    process.kill(job.pids()[0], 'SIGKILL');
  });
});

describe('a bundled worker', () => {
  function worker(body, launch) {
    const contents = `import { Processes } from './processes.ts';
      const processes = new Processes(), launch = ${JSON.stringify(launch)}; ${body}`;
    const outfile = join(launch.logDirectory, 'worker.mjs');
    const stdin = { contents, resolveDir: import.meta.dirname };
    buildSync({ stdin, outfile, bundle: true, minify: true, platform: 'node', format: 'esm' });
    return spawn('sh', ['-c', 'ulimit -n 200; exec "$0" "$1"', process.execPath, outfile]);
  }

  test.runIf(linux)('takes its jobs with it when killed', async () => {
    const job = prepare(sh(`trap "" TERM; ${daemon()}; env -i sleep 60 & echo $!; echo $$; wait`));
    const child = worker('processes.start(launch);', job.launch);
    await job.printed(3).finally(() => child.kill('SIGKILL'));
    await until(() => expect(job.pids().filter(alive)).toEqual([]));
  });

  test.runIf(linux).each(['SIGKILL', 'SIGTERM'])(
    "on %s, spares the session of someone who copied a job's environment",
    async (signal) => {
      const script = `read marker; sleep 60 & echo $!; env "$marker" sh -c 'echo $$; exec sleep 60'; wait`;
      const terminal = spawn('sh', ['-c', script], { detached: true });
      onTestFinished(() => void (alive(terminal.pid) && process.kill(-terminal.pid, 'SIGKILL')));
      const lines = createInterface(terminal.stdout)[Symbol.asyncIterator]();
      // Start times are in hundredths of a second.
      await sleep(30);
      const job = prepare(sh('env | grep QUORATE_PROCESS_TREE >&2; echo $$; exec sleep 60'));
      const body = `processes.start(launch); process.on('SIGTERM', () => processes.close());`;
      const child = worker(body, job.launch);
      await job.printed(1);
      await until(() => expect(job.log('stderr')).toMatch(/\n$/));
      terminal.stdin.write(job.log('stderr'));
      const [bystander, copy] = [(await lines.next()).value, (await lines.next()).value];
      await sleep(300);
      child.kill(signal);
      await until(() => expect([...job.pids(), copy].filter(alive)).toEqual([]));
      await sleep(100);
      expect([terminal.pid, bystander].map(alive)).toEqual([true, true]);
    },
  );

  test('survives running out of descriptors, and exits without being closed', async () => {
    const child = worker(
      `import { closeSync, openSync } from 'node:fs';
      const held = [];
      try { for (;;) held.push(openSync('/dev/null', 'r')); } catch {}
      for (const file of held.slice(0, 20)) {
        const { code } = await processes.start(launch).ended;
        process.exitCode = code;
        closeSync(file);
      }`,
      prepare(['true']).launch,
    );
    expect(await once(child, 'exit')).toEqual([0, null]);
  });
});
