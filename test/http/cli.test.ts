// `quorate token` and `quorate serve`, as real processes.
import { expect, test } from 'vitest';
import { CliReplica, eventually, expectFailure, voters } from '../support/cli.ts';
import { clientOf } from '../support/http.ts';

test('tokens are made and revoked beside a running serve, whose log never shows one', async () => {
  const desk = await CliReplica.init();
  const { server, address } = await desk.serve('--log-format', 'json', '--log-requests');
  const made = await Promise.all([1, 2, 3].map(() => desk.run('token')));
  for (const { stdout } of made) {
    expect(stdout).toMatch(/^qrt_\w+\n$/);
    expect(
      (await clientOf(address, stdout.trim()).call('PUT', '/v1/keys/k?wait=5', '1')).status,
    ).toBe(200);
  }
  const { token } = (await desk.ok('token', '--read-only', '--name', 'board')).json;
  const board = clientOf(address, token);
  const stream = await board.follow();
  expect((await desk.ok('token', 'list')).json.at(-1)).toEqual({
    name: 'board',
    readOnly: true,
    jobs: false,
    created: expect.any(String),
  });
  await desk.ok('token', 'revoke', 'board');
  expect((await board.call('GET', `/v1/keys/k?token=${token}`)).status).toBe(401);
  await stream.ended;
  const again = await desk.run('--json', 'token', 'revoke', token);
  expectFailure(again, 1, 'NOT_FOUND');

  expect((await server.stop()).code).toBe(0);
  expect(server.stderr + again.stderr).not.toContain('qrt_');
  const lines = server.stderr
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(lines[0]).toMatchObject({ event: 'listening', url: `${board.url}/` });
  expect(lines).toContainEqual(
    expect.objectContaining({ level: 'warn', route: 'GET /v1/keys/{key}', status: 401 }),
  );
});

test('SIGTERM answers a waiting write before serve ends', { tags: 'slow' }, async () => {
  const { desk } = await voters('desk', 'van');
  const { server, address } = await desk.serve();
  const { call } = clientOf(address, (await desk.ok('token')).json.token);
  const write = call('PUT', '/v1/keys/k?wait=60', '1');
  await eventually(async () => expect((await call('GET', '/v1/keys/k')).status).toBe(200));
  expect((await server.stop()).code).toBe(0);
  expect((await write).json.status).toBe('tentative');
  expect(await desk.get('k')).toBe(1);
});

test('wrong usage is refused', { tags: 'slow' }, async () => {
  const desk = await CliReplica.init();
  const serve = ['--json', 'serve', '--listen', '127.0.0.1:0'];
  const notPem = `${desk.directory}/home`;
  for (const args of [
    [...serve, '--allow-origin', '*'],
    [...serve, '--tls-cert', notPem],
    [...serve, '--tls-cert', notPem, '--tls-key', notPem],
    ['--json', 'token', '--name', ''],
    ['--json', 'token', '--jobs', '--read-only'],
  ])
    expectFailure(await desk.run(...args), 2, 'INVALID_INPUT');
  expectFailure(await desk.run('--json', 'token', 'lsit'), 2, 'USAGE');
  expectFailure(await new CliReplica().run('--json', 'token'), 1, 'NO_REPLICA');
  expect((await desk.ok('token', 'list')).json).toEqual([]);
});
