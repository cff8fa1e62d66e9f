import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { describe, expect, onTestFinished, test } from 'vitest';
import { checkEnding } from '../../../examples/demo/checks.mjs';
import { settle } from '../../../examples/demo/meetings.mjs';
import { temporaryDirectory } from '../../support/cli.ts';

const demoMain = fileURLToPath(new URL('../../../examples/demo/main.mjs', import.meta.url));
const wholeRun = { timeout: 300_000 };

interface DemoOptions {
  args?: string[];
  /** Written to the directory that npm is run from. */
  files?: Record<string, string>;
  /** Code that runs first in each `quorate` process, and may change `argv`. */
  sabotage?: string;
}

interface Launch {
  pid: number;
  args: string[];
  /** The arguments of the earlier processes that were still alive. */
  beside: string[][];
}

/** Makes each `quorate` process record its launch, so that the demo's word is not relied on. */
function spyOnCommands(log: string, sabotage: string): string {
  return `
    import { appendFileSync, readFileSync } from 'node:fs';
    const { argv, pid } = process;
    const log = ${JSON.stringify(log)};
    const isAlive = (other) => { try { return process.kill(other.pid, 0); } catch { return false; } };
    if (argv[2] === '-C') {
      const earlier = readFileSync(log, 'utf8').split('\\n').slice(0, -1).map((line) => JSON.parse(line));
      const beside = earlier.filter(isAlive).map(({ args }) => args);
      appendFileSync(log, JSON.stringify({ pid, args: argv.slice(2), beside }) + '\\n');
      ${sabotage}
    }`;
}

function startDemo({ args = [], files = {}, sabotage = '' }: DemoOptions = {}) {
  const home = temporaryDirectory();
  const [scratch, log, spy] = [join(home, 'tmp'), join(home, 'log'), join(home, 'spy.mjs')];
  mkdirSync(scratch);
  writeFileSync(log, '');
  writeFileSync(spy, spyOnCommands(log, sabotage));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(home, name), text);

  const NODE_OPTIONS = `--import=${pathToFileURL(spy)}`;
  const child = spawn(process.execPath, [demoMain, ...args], {
    env: { ...process.env, INIT_CWD: home, TMPDIR: scratch, NODE_OPTIONS },
  });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    child[name].setEncoding('utf8').on('data', (text: string) => {
      output[name] += text;
    });
  }
  const launches = (): Launch[] =>
    readFileSync(log, 'utf8')
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  const ended = once(child, 'close').then(([code, signal]) => ({
    ...output,
    code: code ?? signal,
    leftBehind: [...readdirSync(scratch), ...launches().filter(isAlive)],
  }));
  onTestFinished(async () => {
    child.kill();
    await ended;
  });
  return { child, launches, ended };
}

function isAlive({ pid }: Launch): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

describe('the demo', () => {
  test('ends well on the sample, with never more than two in contact', wholeRun, async () => {
    const demo = startDemo();
    const run = await demo.ended;
    expect(run).toMatchObject({ code: 0, stderr: '', leftBehind: [] });
    expect(run.stdout).toContain('row/007 {"code":"007","name":"Heron Quay","minutes":0,');
    expect(run.stdout).toMatch(/"seat\/12A" must be absent, but it holds "(Amara|Bo)"/);
    expect(run.stdout).toContain("ok     Every survivor exports the file's 8 rows");
    expect(run.stdout).toContain('All 7 checks passed.');

    const running = (...commands: string[]) =>
      demo.launches().filter(({ args }) => commands.some((command) => args.includes(command)));
    expect(running('join')).toHaveLength(4);
    for (const { beside } of running('serve')) expect(beside).toEqual([]);
    for (const { beside } of running('join', 'sync')) {
      expect(beside).toEqual([['-C', expect.any(String), 'serve', '--listen', '127.0.0.1:0']]);
    }
  });

  test('fails if the database ignores conditions or drops a row', wholeRun, async () => {
    const run = await startDemo({
      args: ['my parts.csv', 'part no'],
      files: { 'my parts.csv': 'Part No;price\r\n001;1,50\r\n002;2,25\r\n003;4,00\r\n' },
      sabotage: `
        for (const flag of ['--if-absent', '--min']) if (argv.includes(flag)) argv.length = argv.indexOf(flag);
        if (argv[3] === 'van' && argv[4] === 'export') argv.push('--gt', 'row/001');`,
    }).ended;
    expect(run).toMatchObject({ code: 1, stderr: '4 of 7 checks failed.\n', leftBehind: [] });
    expect(run.stdout).toContain('row/001 {"Part No":"001","price":1.5}');
    expect(run.stdout.match(/(?<=FAILED ).*/g)).toEqual([
      'Exactly one booking is committed, and its guest has the seat',
      'The other booking is rejected, with its reason',
      'The stock is not negative, and matches the committed sales',
      "Every survivor exports the file's 3 rows, byte for byte as imported",
    ]);
  });

  test.each(['serve', 'join'])('cleans up when %s fails', async (command) => {
    const sabotage = `if (argv.includes('${command}')) { console.error('Disk full.'); process.exit(1); }`;
    const run = await startDemo({ sabotage }).ended;
    expect(run).toMatchObject({ code: 1, leftBehind: [] });
    expect(run.stderr).toMatch(
      new RegExp(`^quorate .* ${command} .*\\(1\\)\\.\\nDisk full\\.\\n$`),
    );
  });

  test.each(['SIGINT', 'SIGTERM', 'SIGHUP'] as const)('cleans up on %s', async (signal) => {
    const sabotage = `if (argv.includes('join')) await new Promise(() => setInterval(() => {}, 1000));`;
    const demo = startDemo({ sabotage });
    await expect.poll(() => demo.launches().at(-1)?.args, { timeout: 50_000 }).toContain('join');
    demo.child.kill(signal);
    expect(await demo.ended).toMatchObject({ code: signal, stderr: '', leftBehind: [] });
  });

  test('cleans up when nobody reads its output', async () => {
    const demo = startDemo();
    demo.child.stdout.destroy();
    const stderr = 'Stopped: the output was closed.\n';
    expect(await demo.ended).toMatchObject({ code: 1, stderr, leftBehind: [] });
  });

  test.each([
    [['absent.csv', 'id'], /absent\.csv: there is no such file/],
    [['twice.csv', 'sku'], /There is no column "sku".*"id"/],
    [['twice.csv', 'id'], /line 3/i],
    [['twice.csv'], /Give one FILE and one COLUMN/],
  ])('refuses %j before the story starts', async (args, message) => {
    const run = await startDemo({ args, files: { 'twice.csv': 'id,n\na,1\na,2\n' } }).ended;
    expect(run).toMatchObject({ code: 2, stdout: '', leftBehind: [] });
    expect(run.stderr).toMatch(message);
    expect(run.stderr).not.toMatch(/^\s+at /m);
  });

  test('gives up on replicas that never settle', async () => {
    const stuck = () => ({ serveDuring: async () => ({ slot: 1, pending: 1 }) });
    await expect(settle([stuck(), stuck(), stuck()])).rejects.toThrow('not settled after 24 syncs');
  });
});

describe('the checks of the ending', () => {
  const facts = {
    fileRows: 8,
    importedSha256: 'aa',
    openingStock: 5,
    bookings: [
      { id: 'amara', guest: 'Amara' },
      { id: 'bo', guest: 'Bo' },
    ],
    sales: [
      { id: 'three', amount: 3 },
      { id: 'four', amount: 4 },
      { id: 'one', amount: 1 },
    ],
  };
  const committed = { status: 'committed' };
  const rejected = { status: 'rejected', reason: 'a condition failed' };
  const outcomes = {
    amara: committed,
    bo: rejected,
    three: committed,
    four: rejected,
    one: committed,
  };
  const sound = {
    name: 'kiosk',
    pending: 0,
    digest: 'dd',
    seat: 'Amara',
    stock: 1,
    outcomes,
    rows: { count: 8, sha256: 'aa' },
  };
  const having = (changes: object) => ({ outcomes: { ...outcomes, ...changes } });
  const failedClaims = (reports: object[]): string[] =>
    checkEnding(facts, reports)
      .filter(({ holds }) => !holds)
      .map(({ claim }) => claim);

  test('pass whichever side wins', () => {
    const swapped = having({ amara: rejected, bo: committed, three: rejected, four: committed });
    const otherEnding = { ...sound, ...swapped, seat: 'Bo', stock: 0 };
    expect(failedClaims([sound, sound])).toEqual([]);
    expect(failedClaims([otherEnding, otherEnding])).toEqual([]);
  });

  test('all fail if nobody reports', () => {
    expect(failedClaims([])).toHaveLength(7);
  });

  test.each([
    ['a double booking', having({ bo: committed }), 'Exactly one booking'],
    ['no booking', having({ amara: rejected }), 'Exactly one booking'],
    ['the loser in the seat', { seat: 'Bo' }, 'Exactly one booking'],
    ['a booking that vanished', having({ bo: undefined }), 'The other booking'],
    ['a rejection with no reason', having({ bo: { status: 'rejected' } }), 'The other booking'],
    ['negative stock', { ...having({ four: committed }), stock: -3 }, 'The stock'],
    ['stock that does not add up', { stock: 0 }, 'The stock'],
    ['a needless rejection', { ...having({ one: rejected }), stock: 2 }, 'Every sale'],
    ['a pending write', { pending: 1 }, 'Nothing is pending'],
    ['another digest', { digest: 'ee' }, 'same digest'],
    ['another reason', having({ bo: { ...rejected, reason: 'other' } }), 'same outcome'],
    ['a missing row', { rows: { count: 7, sha256: 'aa' } }, '8 rows'],
    ['a changed row', { rows: { count: 8, sha256: 'bb' } }, '8 rows'],
  ])('catch %s on one survivor', (_, fault, claim) => {
    const faulty = { ...sound, name: 'van', ...fault };
    expect(failedClaims([sound, faulty])).toContainEqual(expect.stringContaining(claim));
  });
});
