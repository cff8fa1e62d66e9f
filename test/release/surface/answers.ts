// Runs nearly every command of a build, and says what shape each answer has under `--json`.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { sorted } from './facts.ts';

/** Fields whose text is a promise too. */
const coded = /\.(code|status|kind|type|role|presence|rule|format)$/;

function* factsOf(value: unknown, at: string): Generator<string> {
  if (typeof value === 'string' && coded.test(at)) yield `${at} is "${value}"`;
  else if (typeof value !== 'object' || value === null)
    yield `${at} is ${value === null ? 'null' : `a ${typeof value}`}`;
  else if (Array.isArray(value)) {
    yield `${at} is an array`;
    for (const item of value) yield* factsOf(item, `${at}[]`);
  } else for (const [name, item] of Object.entries(value)) yield* factsOf(item, `${at}.${name}`);
}

// biome-ignore lint/suspicious/noExplicitAny: whatever a command prints
type Answer = any;

/** A line is a directory and a command. The words that differ from run to run follow it. */
class Shell {
  readonly facts: string[] = [];
  readonly folder = mkdtempSync(join(tmpdir(), 'quorate-answers-'));
  readonly #launcher: string;
  readonly #running = new Set<ChildProcess>();

  constructor(root: string) {
    this.#launcher = join(root, 'dist/cli/launcher.cjs');
  }

  write(name: string, text: string): void {
    writeFileSync(join(this.folder, name), text);
  }

  /** For what it does, where its answer would depend on timing. */
  async quietly(line: string, ...more: string[]): Promise<{ code: number; rows: Answer[] }> {
    const child = this.#spawn(line, more);
    const [text, [code]] = await Promise.all([child.stdout?.toArray(), once(child, 'close')]);
    const lines = Buffer.concat(text ?? [])
      .toString()
      .split('\n');
    return { code, rows: lines.filter(Boolean).map((one) => JSON.parse(one)) };
  }

  /** Gives its last line. */
  async run(line: string, ...more: string[]): Promise<Answer> {
    const { code, rows } = await this.quietly(line, ...more);
    this.facts.push(
      `${line}: exits with ${code}`,
      ...rows.flatMap((row) => [...factsOf(row, `${line}: $`)]),
    );
    return rows.at(-1);
  }

  async each(directory: string, ...lines: string[]): Promise<void> {
    for (const line of lines) await this.run(`${directory} ${line}`);
  }

  /** Gives its first line, and leaves it running. */
  async start(line: string, ...more: string[]): Promise<{ first: Answer; stop(): Promise<void> }> {
    const child = this.#spawn(line, more);
    const [chunk] = await Promise.race([once(child.stdout as never, 'data'), once(child, 'close')]);
    const first = JSON.parse(String(chunk).split('\n')[0] as string);
    this.facts.push(...factsOf(first, `${line}: $`));
    return { first, stop: () => this.#stop(child) };
  }

  async close(): Promise<void> {
    await Promise.all([...this.#running].map((child) => this.#stop(child)));
    rmSync(this.folder, { recursive: true, force: true });
  }

  #spawn(line: string, more: string[]): ChildProcess {
    const args = [this.#launcher, '--json', '-C', ...line.split(' '), ...more];
    const child = spawn(process.execPath, args, {
      cwd: this.folder,
      stdio: ['ignore', 'pipe', 'ignore'],
    });
    this.#running.add(child);
    return child.on('close', () => this.#running.delete(child));
  }

  async #stop(child: ChildProcess): Promise<void> {
    if (this.#running.has(child) && child.kill()) await once(child, 'close');
  }
}

async function data(sh: Shell): Promise<void> {
  sh.write('tx.json', '{"if":[{"key":"k","absent":true}],"else":{"then":[{"put":"t","value":1}]}}');
  sh.write('echo.js', '(tx, args) => args');
  sh.write('rows.csv', 'id,name\n1,Ada\n');
  await sh.each('none', 'status', 'nonsense', '--version');
  await sh.each('other', 'init --name other --rule plurality');
  await sh.each(
    'solo',
    ...[
      'init --name solo',
      'init --name again',
      'put k 1 --id first',
      'put k 2 --if-absent',
      'put k',
      'put k 1e999',
    ],
    ...[
      'add n --by 10',
      'tx tx.json',
      'delete t',
      'get k',
      'get nothing',
      'list',
      'receipt first',
      'receipt nothing',
      'log',
    ],
    ...[
      'import rows.csv --key id',
      'export',
      'copy k --to other',
      'status',
      'invite',
      'token --name t',
      'token list',
      'token revoke t',
    ],
    ...[
      'bound set n --numerical 5 --order 9 --staleness 60',
      'bound list',
      'bound drop n',
      'subscribe n --within 2 --limit 1',
    ],
    ...[
      'escrow take n 5',
      'escrow list',
      'add n --by -1 --escrow',
      'escrow return n',
      'lease acquire l --ttl 1h',
      'lease list',
    ],
    ...[
      'procedure define echo echo.js',
      'procedure call echo 1',
      'procedure list',
      'procedure drop echo',
    ],
    ...[
      'plan',
      'plan --quorum grid:2x2',
      'plan --recommend --members a,b,c',
      'plan --quorum majority:3 --epidemic',
    ],
    'sim --pattern shifts --devices 6 --duration 1d',
  );
  await sh.run('solo put k 1 --id', 'x'.repeat(257));
  const { fence } = await sh.run('solo lease acquire m --ttl 1h');
  await sh.run('solo lease renew', `${fence}`);
  await sh.run('solo lease release', `${fence}`);
}

async function files(sh: Shell): Promise<void> {
  mkdirSync(join(sh.folder, 'shared'));
  sh.write('shared/a.txt', 'a');
  await sh.each(
    'solo',
    ...[
      'folder sync shared',
      'file put b.txt echo.js --wait 60',
      'file put b.txt rows.csv --wait 60',
      'file status',
      'file log b.txt',
    ],
    ...[
      'file restore b.txt --wait 60',
      'file lock b.txt',
      'file lock',
      'file unlock b.txt',
      'file remove b.txt --wait 60',
      'file remove nothing',
    ],
    ...[
      'file cache --limit 1GB',
      'file pin a.txt',
      'file unpin a.txt',
      'file config',
      'file gc',
      'file verify',
    ],
  );
}

async function jobs(sh: Shell): Promise<void> {
  const { id } = await sh.run('solo job submit --', process.execPath, '--version');
  await sh.run('solo job list');
  const worker = await sh.start('solo worker --allow solo');
  await sh.run('solo job wait --timeout 60', id);
  await sh.each('solo', 'worker list', 'worker find', 'job wait nothing');
  await worker.stop();
  await sh.run('solo job remove', id);
  await sh.run('solo job cancel', (await sh.run('solo job submit --', process.execPath)).id);
}

async function care(sh: Shell): Promise<void> {
  sh.write('secret', 'test passphrase');
  sh.write('wrong', 'another passphrase');
  await sh.each('other', 'verify', 'compact', 'backup other.backup');
  for (const copy of ['copy', 'moved'])
    cpSync(join(sh.folder, 'other'), join(sh.folder, copy), { recursive: true });
  await sh.each('copy', 'put k 1', 'status', 'rejoin --name copy');
  await sh.each('moved', 'moved', 'passphrase --new-file secret', 'status --passphrase-file wrong');
  await sh.each('restored', 'restore other.backup --name restored', 'recover', 'recover --yes');
  await sh.each(
    'hub',
    'relay admit shop',
    'relay quota shop 1MB',
    'relay users',
    'relay revoke shop',
  );
  await (await sh.start('hub relay --listen 127.0.0.1:0')).stop();
}

async function members(sh: Shell): Promise<void> {
  await sh.each('desk', 'init --name desk', 'put n 9', 'escrow take n 2');
  const desk = await sh.start('desk serve --listen 127.0.0.1:0');
  const { address } = desk.first;
  const { token } = await sh.run('desk invite');
  await sh.run('van join --name van', token, address);
  await sh.run('late join --name late', token, address);
  await sh.run('van sync', address);
  await sh.each(
    'desk',
    'serve --listen 127.0.0.1:0',
    'put seat 1 --if-absent --id desk',
    'put k 1 --wait 0.1',
    'get k --fresh --timeout 0.1',
  );
  await sh.each('desk', 'status', 'list', 'bundle write desk.bundle');
  await sh.each('van', 'bundle read desk.bundle');
  await sh.run('van sync --timeout 60', `file://${sh.folder}/mailbox`);
  await sh.run('van sync', address);

  for (const one of ['desk', 'van'])
    await sh.run(`${one} put contested 1 --if-absent --id ${one}-claim`);
  await sh.run('van sync', address);
  const { rows } = await sh.quietly('desk receipt desk-claim');
  const loser = rows[0].status === 'rejected' ? 'desk' : 'van';
  for (const command of ['receipt', 'rejections', 'rejections --dismiss']) {
    const id = command === 'rejections' ? [] : [`${loser}-claim`];
    const [row] = (await sh.quietly(`${loser} ${command}`, ...id)).rows;
    sh.facts.push(...factsOf(row, `the loser's ${command}: $`));
  }

  await sh.each(
    'desk',
    'member list',
    'member quorum',
    'escrow give n 1 van',
    'member role van writer',
    'member dynamic on',
    'member quorum majority',
    'member weight van 1',
  );
  await sh.run('van sync', address);
  await sh.each('desk', 'member lend van', 'status');
  await sh.run('van sync', address);
  await sh.each('van', 'member return desk');
  await sh.run('van sync', address);
  await sh.run('van repair', address);
  await sh.each('van', 'member leave');
  await sh.run('van sync --timeout 60', address);
  await sh.each('van', 'put k 1');
  await sh.each(
    'desk',
    'member list --removed',
    'member remove van',
    'member remove nobody',
    'log',
  );
  await desk.stop();
  await sh.run('desk sync', address);
}

async function shards(sh: Shell): Promise<void> {
  await sh.each('root', 'init --name root', 'put east/1 1');
  const root = await sh.start('root serve --listen 127.0.0.1:0');
  await sh.each(
    'root',
    ...[
      'shard split east/ --voters root --name east --wait 60',
      'shard list',
      'shard locate east/1',
      'search east/*',
    ],
    ...[
      'shard follow east/ --wait 60',
      'shard move east/ --voters root --name far --wait 60',
      'shard merge east/ --wait 60',
      'shard cancel',
      'shard finish',
    ],
  );
  const watching = sh.run('root watch w --committed --limit 1');
  let isDone = false;
  void watching.finally(() => {
    isDone = true;
  });
  while (!isDone) await sh.quietly('root add w --by 1');
  await root.stop();
}

export async function answersOf(root: string): Promise<string[]> {
  const shell = new Shell(root);
  try {
    for (const part of [data, files, jobs, care, members, shards]) await part(shell);
    return sorted(shell.facts);
  } finally {
    await shell.close();
  }
}
