// The job pool's routes, with a real worker.
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { applicationsFolder, openFiles } from '../../src/files/index.ts';
import { reservedKey } from '../../src/index.ts';
import { hasJobs } from '../../src/jobs/attach.ts';
import { alone, clientOf, eventually, startWorker } from '../support/http.ts';

const error = (status: number, code: string) => ({ status, json: { error: { code } } });
const node = (script: string, ...args: string[]) => [process.execPath, '-e', script, ...args];
const reserved = (text: string) => ({ $bytes: Buffer.from(reservedKey(text)).toString('base64') });

async function pool() {
  const desk = await alone();
  const submitter = clientOf(desk.address, (await desk.tokens.create({ jobs: true })).token);
  const submit = (job: unknown, headers = {}) =>
    submitter.call('POST', '/v1/jobs', JSON.stringify(job), headers);
  const jobs = async (rest = '') => (await desk.call('GET', `/v1/jobs${rest}`)).json.jobs;
  return { ...desk, submitter, submit, jobs };
}

function printed(events: string, stream: string): string {
  return [...events.matchAll(new RegExp(`^event: ${stream}\ndata: (.*)`, 'gm'))]
    .map(([, data = '']) => JSON.parse(data).text)
    .join('');
}

test('a job runs with its arguments as given, and leaves a log and outputs', async () => {
  const { db, call, submit, jobs } = await pool();
  await startWorker(db);
  const script = `console.log(process.argv[1], process.env.WHO); console.error('€'.repeat(50000));
    fs.mkdirSync('out'); fs.writeFileSync('out/a b.html', Buffer.alloc(3e6, 255));
    fs.writeFileSync('out/empty', '')`;
  const job = { command: node(script, '$HOME; *'), env: { WHO: 'Ada' }, outputs: ['out'] };
  const { status, json, headers } = await submit({ ...job, labels: ['gpu'] });
  expect([status, headers.get('location')]).toEqual([202, `/v1/jobs/${json.id}`]);
  expect(await jobs(`/${json.id}?wait=30`)).toMatchObject([
    { status: 'succeeded', committed: true, code: 0, workers: ['desk'] },
  ]);

  const { text } = await call('GET', `/v1/logs/${json.id}`);
  expect(printed(text, 'stdout')).toBe('$HOME; * Ada\n');
  expect(printed(text, 'stderr')).toBe(`${'€'.repeat(50_000)}\n`);
  expect(text).toMatch(/event: end\ndata: {}\n\n$/);

  const outputs = `/v1/outputs/${json.id}/out`;
  const output = await call('GET', `${outputs}/a%20b.html`);
  expect(output.bytes.equals(Buffer.alloc(3e6, 255))).toBe(true);
  expect(output.headers.get('content-type')).toBe('application/octet-stream');
  expect((await call('HEAD', `${outputs}/a%20b.html`)).headers.get('content-length')).toBe(
    '3000000',
  );
  expect(await call('GET', `${outputs}/empty`)).toMatchObject({ status: 200, text: '' });
  expect(await call('GET', `${outputs}/other`)).toMatchObject(error(404, 'NOT_FOUND'));
});

test('a log is live, and ends when its job is cancelled or its token revoked', async () => {
  const { db, address, tokens, call, raw, submit, jobs, metric } = await pool();
  await submit({ id: 'slow', command: node('console.log("begun"); setInterval(() => {}, 1e3)') });
  const request = 'GET /v1/logs/slow?follow HTTP/1.1\r\nAUTH\r\n\r\n';
  const { token } = await tokens.create({ readOnly: true });
  const [kept, leaving] = [(await raw(request)).read(), (await raw(request)).read()];
  const revoked = clientOf(address, token).call('GET', '/v1/logs/slow?follow');
  await eventually(() => expect(kept.received).toContain(' 200 '));
  await startWorker(db);
  await eventually(() => expect(kept.received).toContain('begun'));
  expect(await jobs('/slow?wait=0.05')).toMatchObject([{ status: 'running' }]);
  expect((await call('GET', '/v1/workers')).json.workers).toMatchObject([{ running: 1 }]);

  leaving.socket.destroy();
  await tokens.revoke(token);
  expect((await revoked).text).not.toContain('event: end');
  await eventually(async () => expect(await metric('quorate_http_open_streams')).toBe(1));
  expect((await call('DELETE', '/v1/jobs/slow')).json).toEqual({ cancelled: 1 });
  await eventually(() => expect(kept.received).toContain('event: end'));
  expect(await jobs('/slow?wait=30')).toMatchObject([{ status: 'cancelled' }]);
});

test('the log of an earlier attempt says how much of it was not kept', async () => {
  const { db, call, submit, jobs } = await pool();
  await startWorker(db);
  const script = `const first = process.env.QUORATE_ATTEMPT === '1';
    console.log(first ? 'x'.repeat(40000) : 'second'); process.exitCode = first ? 1 : 0`;
  await submit({ id: 'twice', command: node(script), retries: 1 });
  expect(await jobs('/twice?wait=30')).toMatchObject([{ code: 0, attempts: 2 }]);
  expect(printed((await call('GET', '/v1/logs/twice')).text, 'stdout')).toBe('second\n');
  const { text } = await call('GET', '/v1/logs/twice?attempt=1');
  expect(printed(text, 'stdout')).toBe(`${'x'.repeat(32_767)}\n`);
  expect(text).toContain(`{"attempt":1,"text":"","skipped":${40_001 - 32_768}}`);
  for (const attempt of ['0', '3', 'last'])
    expect(await call('GET', `/v1/logs/twice?attempt=${attempt}`)).toMatchObject(
      error(400, 'INVALID_INPUT'),
    );
});

test('an array is submitted once, listed, and cancelled whole', async () => {
  const { call, submit, jobs } = await pool();
  for (const _ of [1, 2]) {
    const answer = await submit({ command: ['true'], array: 3 }, { 'idempotency-key': 'sweep' });
    expect(answer.json).toEqual({ id: 'sweep' });
  }
  expect(await jobs('?limit=2')).toMatchObject([{ id: 'sweep.1' }, { id: 'sweep.2' }]);
  expect(await jobs('/sweep.0')).toMatchObject([{ status: 'waiting', reason: expect.any(String) }]);
  expect(await call('GET', '/v1/logs/sweep')).toMatchObject(error(400, 'INVALID_INPUT'));
  expect((await call('DELETE', '/v1/jobs/sweep.1')).json).toEqual({ cancelled: 1 });
  expect(await jobs('?status=waiting')).toHaveLength(2);
  expect((await call('DELETE', '/v1/jobs/sweep')).json).toEqual({ cancelled: 2 });

  await submit({ id: 'vast', command: ['x'.repeat(100_000)], array: 200 });
  expect(await call('GET', '/v1/jobs/vast')).toMatchObject(error(413, 'LIMIT_EXCEEDED'));
  expect(await jobs('/vast.7')).toHaveLength(1);
});

test('only a token for jobs submits one, by any route', { tags: 'slow' }, async () => {
  const { db, call, submitter, submit, jobs, tokens, directory } = await pool();
  const refusal = await call('POST', '/v1/jobs', '{"command":["true"]}');
  expect(refusal).toMatchObject(error(403, 'FORBIDDEN'));
  expect(refusal.text).toContain('quorate token --jobs');

  await submit({ command: ['true'] });
  const rows = [];
  for await (const row of db.list({ prefix: reservedKey(''), keyEncoding: 'bytes' }))
    rows.push(row);
  expect(rows.length).toBeGreaterThan(0);
  const post = (path: string, body: unknown) => call('POST', path, JSON.stringify(body));
  await call('PUT', '/v1/procedures/put?wait=30', '(tx, key) => { tx.put(key, 1); }');
  for (const row of rows) {
    const key = { $bytes: Buffer.from(row.key).toString('base64') };
    const path = `/v1/keys/${Buffer.from(row.key).toString('hex').replace(/../g, '%$&')}`;
    for (const answer of [
      await call('PUT', path, '1'),
      await call('PATCH', path, '{"a":1}'),
      await call('DELETE', path),
      await post('/v1/tx', { then: [], else: { then: [{ put: key, value: 1 }] } }),
      await post('/v1/tx', { then: [{ call: 'put', args: key, writes: [key] }] }),
      await post('/v1/tx', { then: [{ call: 'put', args: key, writes: ['a', reserved('')] }] }),
    ])
      expect(answer).toMatchObject(error(403, 'FORBIDDEN'));
    expect(await post('/v1/procedures/put?wait=30', key)).toMatchObject(error(409, 'REJECTED'));
    for (const prefix of ['', { $bytes: '/w==' }, reserved('mine/')])
      expect(
        await post('/v1/tx', { then: [{ call: 'put', args: key, writes: [prefix] }] }),
      ).toMatchObject(error(409, 'REJECTED'));
    expect(await db.get(row.key)).toEqual(row.value);
  }
  for (const key of ['a', '€', { $bytes: '/gA=' }])
    expect((await post('/v1/procedures/put?wait=30', key)).status).toBe(200);

  const withoutFlag = tokens.read().map(({ jobs: _, ...token }) => token);
  writeFileSync(`${directory}/tokens.json`, JSON.stringify({ tokens: withoutFlag }));
  expect((await submitter.call('GET', '/v1/jobs')).status).toBe(200);
  expect(await submit({ command: ['true'] })).toMatchObject(error(403, 'FORBIDDEN'));
  expect(await jobs()).toHaveLength(1);
});

test('a procedure cannot write the first row of a pool either', async () => {
  const { db, call, submitter } = await pool();
  await call('PUT', '/v1/procedures/put?wait=30', '(tx, key) => { tx.put(key, 1); }');
  const key = reserved('jobs/result/next');
  expect(await call('POST', '/v1/procedures/put', JSON.stringify(key))).toMatchObject(
    error(409, 'REJECTED'),
  );
  expect(await hasJobs(db)).toBe(false);

  const naming = (args: unknown) =>
    JSON.stringify({ then: [{ call: 'put', args, writes: [args] }] });
  expect((await call('POST', '/v1/tx?wait=30', naming(reserved('mine/a')))).status).toBe(200);
  expect((await submitter.call('POST', '/v1/tx?wait=30', naming(key))).status).toBe(200);
});

/** A job that has ended, and the shared path of its one output. */
async function finished() {
  const desk = await pool();
  await startWorker(desk.db);
  const command = node('fs.writeFileSync("out", "honest"); console.log("\\ufeffmarked")');
  await desk.submit({ id: 'one', command, outputs: ['out'] });
  await desk.jobs('/one?wait=30');
  const files = await (await openFiles(desk.db)).status(applicationsFolder);
  return { ...desk, path: files.find(({ path }) => path.endsWith('/out/out'))?.path as string };
}

test("only a token for jobs changes a job's files by WebDAV", { tags: 'slow' }, async () => {
  const { call, submitter, path } = await finished();
  await call('PUT', '/dav/mine', 'forged');
  for (const answer of [
    await call('PUT', `/dav/${path}`, 'forged'),
    await call('PUT', `/dav//${path.replace('jobs', '%6aobs')}`, 'forged'),
    await call('COPY', '/dav/mine', undefined, { destination: `/dav/${path}` }),
    await call('MOVE', '/dav/mine', undefined, { destination: `/dav/${applicationsFolder}` }),
    await call('MOVE', `/dav/${path}`, undefined, { destination: '/dav/taken' }),
    await call('DELETE', `/dav/${applicationsFolder}`),
  ])
    expect.soft(answer).toMatchObject(error(403, 'FORBIDDEN'));
  expect((await call('GET', '/v1/outputs/one/out')).text).toBe('honest');
  expect((await call('GET', `/dav/${path}`)).text).toBe('honest');
  const copy = await call('COPY', `/dav/${path}`, undefined, { destination: '/dav/kept' });
  expect(copy.status).toBe(201);
  expect((await submitter.call('DELETE', `/dav/${path}`)).status).toBe(204);
});

test('an output whose file has another size by now is not passed off as whole', async () => {
  const { db, call, path } = await finished();
  const files = await openFiles(db);
  for (const content of ['honest, and then some', 'hon', '']) {
    await files.write(path, content);
    expect(await call('GET', '/v1/outputs/one/out')).toMatchObject(error(500, 'FAILED'));
  }
});

test('a log keeps a byte-order mark', async () => {
  const { call } = await finished();
  expect(printed((await call('GET', '/v1/logs/one')).text, 'stdout')).toBe('\ufeffmarked\n');
});

test('bad input is refused, and leaves no job', async () => {
  const { db, call, submitter, submit, jobs } = await pool();
  const command = ['true'];
  for (const job of [
    null,
    command,
    {},
    { command: 'echo hello' },
    { command: [] },
    { command: [''] },
    { command: ['echo', 1] },
    { command: ['echo', 'a\0b'] },
    { command, inputs: ['notes.txt'] },
    { command, signal: {} },
    { command, id: 'a/b' },
    { command, id: null },
    { command, name: 7 },
    { command, cpus: 0 },
    { command, cpus: '2' },
    { command, memoryMb: -1 },
    { command, array: 1.5 },
    { command, retries: -1 },
    { command, nodes: 0 },
    { command, labels: 'gpu' },
    { command, env: ['A=1'] },
    { command, env: { A: 1 } },
    { command, env: { 'A=B': '1' } },
    { command, outputs: ['../up'] },
    { command, outputs: ['/top'] },
  ])
    expect.soft(await submit(job), JSON.stringify(job)).toMatchObject(error(400, 'INVALID_INPUT'));
  expect((await submit({ command, id: 'a' }, { 'idempotency-key': 'b' })).status).toBe(400);
  expect((await submitter.call('POST', '/v1/jobs', '{')).status).toBe(400);
  expect((await submit({ command: ['x'.repeat(2 ** 20)] })).status).toBe(413);
  expect(await jobs()).toEqual([]);
  expect((await call('GET', '/v1/workers')).json).toEqual({ workers: [] });
  expect(await hasJobs(db)).toBe(false);

  await submit({ command, id: 'one' });
  for (const path of ['jobs/two', 'jobs/two?wait=30', 'jobs/one.0', 'logs/two', 'outputs/one/a'])
    expect(await call('GET', `/v1/${path}`), path).toMatchObject(error(404, 'NOT_FOUND'));
  expect(await call('DELETE', '/v1/jobs/two')).toMatchObject(error(404, 'NOT_FOUND'));
  expect(await call('DELETE', '/v1/jobs/')).toMatchObject(error(400, 'INVALID_INPUT'));
  for (const path of [
    'jobs?status=done',
    'jobs?limit=0',
    'jobs/%ff',
    'jobs/one?wait=301',
    'logs/one?rank=1',
    'logs/one?follow=maybe',
    'outputs/one',
  ])
    expect(await call('GET', `/v1/${path}`), path).toMatchObject(error(400, 'INVALID_INPUT'));
  expect(await jobs()).toMatchObject([{ id: 'one', status: 'waiting' }]);
});
