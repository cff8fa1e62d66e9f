import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { CliReplica, expectFailure, quorate, temporaryDirectory } from '../support/cli.ts';

describe.concurrent('usage', () => {
  test('prints help with examples, and the version', async () => {
    const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
    expect(await quorate(['--version'])).toMatchObject({ code: 0, stdout: `${version}\n` });
    expect((await quorate(['--help'])).stdout).toMatch(/put .*Examples:.*Exit codes:/s);
    expect((await quorate(['put', '--help'])).stdout).toMatch(/--if-absent.*--json.*Examples:/s);
    expect(await quorate([])).toMatchObject({ code: 2, stdout: '' });
  });

  test.each([
    [['stauts'], /Did you mean status/],
    [['put', 'k'], /value.*quorate put --help/],
    [['put', 'k', '-Very'], /Put -- before/],
    [['get', 'k', '--fresh', '--committed'], /cannot be used with/],
    [['init', '--name', 'a', '--rule', 'raft'], /resilient/],
    [['status', '-C', ''], /-C is empty/],
  ])('refuses %j', async (args, message) => {
    expectFailure(await new CliReplica().run(...args, '--json'), 2, 'USAGE', message);
  });

  test('finds the directory by -C, then QUORATE_DIR, then ./quorate-data', async () => {
    const cwd = temporaryDirectory();
    const env = { QUORATE_DIR: 'named' };
    await quorate(['init', '--name', 'default'], { cwd });
    await quorate(['init', '--name', 'named'], { cwd, env });
    expect((await quorate(['--json', 'status'], { cwd, env })).json.name).toBe('named');
    const chosen = await quorate(['status', '--json', '-C', 'quorate-data'], { cwd, env });
    expect(chosen.json.name).toBe('default');
  });

  test('says when there is no replica, or already one', async () => {
    const replica = new CliReplica();
    expectFailure(await replica.run('get', 'k', '--json'), 1, 'NO_REPLICA', /quorate init/);
    expect(existsSync(replica.directory)).toBe(false);
    await replica.ok('init', '--name', 'desk');
    expectFailure(await replica.run('init', '--name', 'x', '--json'), 1, 'DIRECTORY_IN_USE');
  });
});

describe.concurrent.each(['alone', 'beside serve'])('one replica, %s', (setting) => {
  async function setUp(): Promise<CliReplica> {
    const replica = await CliReplica.init();
    if (setting === 'beside serve') await replica.serve();
    return replica;
  }

  test('writes, reads and deletes', async () => {
    const desk = await setUp();
    const { json: receipt } = await desk.ok('put', 'seat', '{"guest":7}', '--wait', '30');
    expect(receipt).toEqual({ id: expect.any(String), status: 'committed' });
    expect((await desk.ok('receipt', receipt.id)).json).toEqual(receipt);
    expect((await desk.run('get', 'seat')).stdout).toBe('{"guest":7}\n');
    expect(await desk.get('seat', '--fresh')).toEqual({ guest: 7 });

    const refused = await desk.run('put', 'seat', '8', '--if-absent', '--json');
    expect(refused.code).toBe(3);
    expect(refused.json).toEqual({
      status: 'rejected',
      reason: expect.stringContaining('seat'),
      code: 'must-be-absent',
      key: 'seat',
    });
    await desk.ok('delete', 'seat', '--if-equals', '{"guest":7}');
    expectFailure(await desk.run('get', 'seat', '--json'), 1, 'NOT_FOUND');
    expectFailure(await desk.run('get', '', '--json'), 2, 'INVALID_INPUT');
  });

  test('keeps every kind of value, and lists ranges', async () => {
    const desk = await setUp();
    const tagged = '{"__proto__":[{"$bigint":"9"},{"$date":"2020-01-02T03:04:05.000Z"}]}';
    const steps = `{"put":"a/1","value":${tagged}},{"put":{"$bytes":"/w=="},"value":null}`;
    await desk.pipe(`{"then":[${steps},{"add":"a/2","by":2},{"add":"a/3","by":3}]}`, 'tx', '-');
    expect((await desk.run('get', 'a/1')).stdout).toBe(`${tagged}\n`);
    expect((await desk.ok('list', '--fresh', '--gt', 'a/2')).rows).toEqual([
      { key: 'a/3', value: 3, committed: true },
      { key: { $bytes: '/w==' }, value: null, committed: true },
    ]);
    const { stdout } = await desk.run('list', 'a/', '--reverse', '--limit', '2');
    expect(stdout).toBe('a/3\t3\na/2\t2\n');
    expect((await desk.ok('log')).rows.at(-1)).toMatchObject({
      writer: 'desk',
      status: 'committed',
    });
  });
});

describe.concurrent('input', () => {
  test('takes negative numbers, text, standard input and retry ids', async () => {
    const desk = await CliReplica.init();
    await desk.ok('put', 'n', '-5');
    await desk.ok('add', 'n', '--by', '-3', '--min', '-8', '--id', 'once');
    await desk.ok('add', 'n', '--by', '-3', '--min', '-8', '--id', 'once');
    expect((await desk.run('add', 'n', '--by', '-3', '--min', '-8')).code).toBe(3);
    await desk.ok('put', 'plain', '00501');
    await desk.ok('put', 'forced', '10001', '--text');
    await desk.pipe('hello\n', 'put', 'piped', '-');
    const { rows } = await desk.ok('list');
    expect(rows.map(({ value }) => value)).toEqual(['10001', -8, 'hello', '00501']);
  });

  test.each([
    [['put', 'k', '12345678901234567891'], /\$bigint/],
    [['put', 'k', '[1e999]'], /Infinity/],
    [['add', 'k', '--by', 'ten'], /--by must be a number/],
    [['put', 'k', '1', '--wait', 'soon'], /--wait must be seconds/],
    [['invite', '--expires', '900d'], /365d/],
    [['serve', '--listen', '127.0.0.1:70000'], /HOST:PORT/],
    [['tx', 'no-such-file.json'], /does not exist/],
    [['join', 'nonsense', 'ws://127.0.0.1:1', '--name', 'van'], /token|invitation/i],
  ])('refuses %j before it touches the directory', async (args, message) => {
    const replica = new CliReplica();
    expectFailure(await replica.run(...args, '--json'), 2, 'INVALID_INPUT', message);
    expect(existsSync(replica.directory)).toBe(false);
  });

  test('reads a transaction as editors save it, and says what is wrong with one', async () => {
    const desk = await CliReplica.init();
    const file = join(temporaryDirectory(), 'tx.json');
    const text = '\ufeff{"then":[{"add":"é","by":1}]}\r\n';
    writeFileSync(file, text, 'utf16le');
    await desk.ok('tx', file);
    await desk.pipe(text, 'tx', '-');
    expect(await desk.get('é')).toBe(2);

    const submit = (input: string | Uint8Array) => desk.pipe(input, 'tx', '-', '--json');
    expectFailure(await submit('{"then":\n  [1,]}'), 2, 'INVALID_INPUT', /line 2, column 6/);
    expectFailure(await submit('{"than":[]}'), 2, 'INVALID_INPUT', /than/);
    expectFailure(await submit(Uint8Array.of(0x7b, 0xe9)), 2, 'INVALID_INPUT', /UTF-8/);
    expectFailure(await submit('['.repeat(100_000)), 2, 'LIMIT_EXCEEDED', /nested/);
    expectFailure(await submit(Buffer.alloc(40 << 20, ' ')), 2, 'LIMIT_EXCEEDED', /32 MiB/);
  });
});

describe.concurrent('output', () => {
  test('never passes on a terminal escape', async () => {
    const desk = await CliReplica.init();
    const hostile = '\u001b[2J\u009b31m\u202e\r';
    const runs = [
      await desk.run('put', hostile, hostile),
      await desk.run('put', hostile, 'again', '--if-absent'),
      await desk.run('list'),
      await desk.run('log'),
      await desk.run('get', hostile),
    ];
    for (const { stdout, stderr } of runs) expect(stdout + stderr).toMatch(/^[\t\n -~]+$/);
    expect(runs.at(-1)?.json).toBe(hostile);
  });

  test('arrives whole when it is large, and stops quietly when its reader goes', async () => {
    const desk = await CliReplica.init();
    const value = 'x'.repeat(3_000_000);
    await desk.pipe(value, 'put', 'large', '-');
    expect(await desk.get('large')).toBe(value);

    const reader = desk.start('list');
    await once(reader.child.stdout, 'data');
    reader.child.stdout.destroy();
    expect(await reader.ended).toMatchObject({ code: 0, stderr: '' });
  });
});
