import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { type RequestRecord, Tokens } from '../../src/http/index.ts';
import { routes } from '../../src/http/routes.ts';
import { alone, apart, clientOf, eventually } from '../support/http.ts';

const error = (status: number, code: string) => ({ status, json: { error: { code } } });

describe('keys', () => {
  test('a body is read as curl users expect', async () => {
    const { call, db } = await alone();
    const form = { 'content-type': 'application/x-www-form-urlencoded' };
    for (const [body, value] of [
      ['{"guest":7}', { guest: 7 }],
      ['Ada', 'Ada'],
      ['"7"', '7'],
      ['null', null],
      ['{"$bigint":"12345678901234567891"}', 12345678901234567891n],
    ] as const) {
      expect(await call('PUT', '/v1/keys/a/b?wait=5', body, form)).toMatchObject({
        status: 200,
        json: { status: 'committed' },
      });
      expect(await db.get('a/b')).toEqual(value);
    }
    expect((await call('GET', '/v1/keys/a%2Fb')).json).toEqual({ $bigint: '12345678901234567891' });
    const bytes = 'application/octet-stream';
    await call('PUT', '/v1/keys/%FF%00', Uint8Array.of(1, 255), { 'content-type': bytes });
    expect(await db.get(Uint8Array.of(255, 0))).toEqual(Uint8Array.of(1, 255));
    expect([...(await call('GET', '/v1/keys/%ff%00', undefined, { accept: bytes })).bytes]).toEqual(
      [1, 255],
    );
    await call('DELETE', '/v1/keys/a/b');
    expect(await call('GET', '/v1/keys/a/b')).toMatchObject(error(404, 'NOT_FOUND'));
  });

  test('a merge patch sets and removes fields', async () => {
    const { call, db } = await alone();
    await db.put('k', { a: 1, b: { c: 2, d: 3 }, 'e.f': 4 });
    await call('PATCH', '/v1/keys/k', '{"b":{"c":null,"g":[null]},"e.f":null,"__proto__":{"x":1}}');
    expect((await call('GET', '/v1/keys/k')).text).toBe(
      '{"a":1,"b":{"d":3,"g":[null]},"__proto__":{"x":1}}\n',
    );
    expect(await call('PATCH', '/v1/keys/absent', '{"a":1}')).toMatchObject(error(409, 'REJECTED'));
  });

  test.each([false, true])('pages cover a range once (reverse: %s)', async (reverse) => {
    const { call, db } = await alone();
    const keys = ['p/a b', 'p/b', 'p/c', 'p/é', Uint8Array.of(112, 47, 255)];
    await db.submit({ then: ['o', ...keys, 'q'].map((put) => ({ put, value: 1 })) });
    const seen = [];
    let after = '';
    for (let page = 0; page < 3; page++) {
      const { json } = await call(
        'GET',
        `/v1/keys?prefix=p/&gt=p/a+&lt=&limit=2&reverse=${reverse}&after=${after}`,
      );
      seen.push(...json.entries.map(({ key }: { key: unknown }) => key));
      after = json.next;
    }
    expect(after).toBeUndefined();
    expect(reverse ? seen.reverse() : seen).toEqual([...keys.slice(0, 4), { $bytes: 'cC//' }]);
  });

  test('If-Match holds at commit too', async () => {
    const { desk, van, meet } = await apart();
    const put = await desk.call(
      'PUT',
      '/v1/keys/k',
      '{"2":1,"at":{"$date":"2030-01-02T03:04:05.000Z"}}',
      { 'if-none-match': '*' },
    );
    await meet();
    const etag = (await van.call('GET', '/v1/keys/k')).headers.get('etag');
    expect(etag).toBe(put.headers.get('etag'));
    expect((await van.call('GET', '/v1/keys/k', undefined, { 'if-none-match': etag })).status).toBe(
      304,
    );
    for (const headers of [
      { 'if-none-match': '*' },
      { 'if-match': `"${'0'.repeat(64)}"` },
      { 'if-match': 'x' },
    ])
      expect(await van.call('DELETE', '/v1/keys/k', undefined, headers)).toMatchObject(
        error(412, 'PRECONDITION_FAILED'),
      );
    const refused = await van.call('PUT', '/v1/keys/k', '1', { 'if-none-match': '*' });
    expect(refused.json).toMatchObject({ code: 'must-be-absent', key: 'k' });

    const writes = [desk, van].map(({ call }, n) =>
      call('PUT', '/v1/keys/k?wait=30', `${n}`, { 'if-match': etag }),
    );
    for (const [n, { db }] of [desk, van].entries())
      await eventually(async () => expect(await db.get('k')).toBe(n));
    await meet();
    const answers = await Promise.all(writes);
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 412]);
    const loser = answers[0]?.status === 412 ? desk : van;
    const [{ id }] = (await loser.call('GET', '/v1/rejections')).json.rejections;
    expect((await loser.call('DELETE', `/v1/rejections/${id}`)).status).toBe(200);
    expect((await loser.call('GET', '/v1/rejections')).json).toEqual({ rejections: [] });
  });

  test('views, receipts and retries while apart', async () => {
    const { desk, van, meet } = await apart();
    const add = [
      'POST',
      '/v1/tx?wait=0.05',
      '{"then":[{"add":"n","by":2}]}',
      { 'idempotency-key': 'order 1/2' },
    ] as const;
    const first = await desk.call(...add);
    expect(first).toMatchObject({ status: 202, json: { id: 'order 1/2', status: 'tentative' } });
    await desk.call(...add);
    await van.call(...add);
    expect((await desk.call('GET', '/v1/keys/n')).headers.get('quorate-committed')).toBe('false');
    expect((await desk.call('GET', '/v1/keys/n?view=committed')).status).toBe(404);
    expect(await desk.call('GET', '/v1/keys?view=fresh&wait=0.05')).toMatchObject(
      error(504, 'TIMED_OUT'),
    );
    const receipt = desk.call('GET', `${first.headers.get('location')}?wait=30`);
    await meet();
    expect((await receipt).json.status).toBe('committed');
    van.db.connect(desk.address);
    expect((await van.call('GET', '/v1/keys/n?view=fresh')).json).toBe(2);
  });
});

test('bad input gets a 4xx with a code, and changes nothing', async () => {
  const { call, db } = await alone();
  const json = { 'content-type': 'application/json' };
  const nulls = Array.from({ length: 1_000 }, (_, n) => `"${n}":null`).join();
  const cases: [number, string, ...Parameters<typeof call>][] = [
    [400, 'INVALID_INPUT', 'PUT', '/v1/keys/k', '{"a":'],
    [400, 'INVALID_INPUT', 'PUT', '/v1/keys/k', 'Ada', json],
    [400, 'INVALID_INPUT', 'PUT', '/v1/keys/k', ''],
    [400, 'INVALID_INPUT', 'PUT', '/v1/keys/k', '9007199254740993'],
    [400, 'INVALID_INPUT', 'PUT', '/v1/keys/k', Uint8Array.of(34, 255, 34)],
    [400, 'INVALID_INPUT', 'PUT', '/v1/keys/', '1'],
    [400, 'INVALID_INPUT', 'PUT', '/v1/keys/100%', '1'],
    [400, 'INVALID_INPUT', 'PUT', '/v1/keys/k?wiat=1', '1'],
    [400, 'INVALID_INPUT', 'PUT', '/v1/keys/k?wait=301', '1'],
    [400, 'INVALID_INPUT', 'PUT', '/v1/keys/k', '1', { 'if-none-match': '"a"' }],
    [400, 'INVALID_INPUT', 'PATCH', '/v1/keys/k', '[1]'],
    [400, 'INVALID_INPUT', 'POST', '/v1/tx', '{"iff":[],"then":[{"put":"k","value":1}]}'],
    [400, 'INVALID_INPUT', 'POST', '/v1/tx', '{"id":"a","then":[]}', { 'idempotency-key': 'b' }],
    [400, 'INVALID_INPUT', 'POST', '/v1/tx', '{"then":[]}', { 'if-match': '*' }],
    [400, 'INVALID_INPUT', 'GET', '/v1/keys?limit=0'],
    [400, 'INVALID_INPUT', 'GET', '/v1/keys?after=a/b'],
    [400, 'INVALID_INPUT', 'GET', '/v1/changes?since=x'],
    [413, 'LIMIT_EXCEEDED', 'PUT', '/v1/keys/k', `${'['.repeat(101)}${']'.repeat(101)}`],
    [413, 'LIMIT_EXCEEDED', 'POST', '/v1/tx', '['.repeat(1e6)],
    [413, 'LIMIT_EXCEEDED', 'PUT', '/v1/keys/k', 'x'.repeat(5 << 20)],
    [413, 'LIMIT_EXCEEDED', 'PUT', '/v1/keys/k', 'x'.repeat(9 << 20)],
    [413, 'LIMIT_EXCEEDED', 'PUT', `/v1/keys/${'k'.repeat(4_097)}`, '1'],
    [413, 'LIMIT_EXCEEDED', 'PATCH', '/v1/keys/k', `{"${'a'.repeat(1e6)}":{${nulls}}}`],
    [415, 'UNSUPPORTED_ENCODING', 'PUT', '/v1/keys/k', '1', { 'content-encoding': 'gzip' }],
    [404, 'NO_ROUTE', 'GET', '/v2/keys'],
    [405, 'METHOD_NOT_ALLOWED', 'POST', '/v1/keys/k', '1'],
  ];
  for (const [index, [status, code, ...request]] of cases.entries())
    expect(await call(...request), `case ${index}`).toMatchObject(error(status, code));
  expect(await db.status()).toMatchObject({ keys: 0, pending: 0 });
});

describe('tokens', () => {
  test('no data without one, and no write with one that only reads', async () => {
    const records: RequestRecord[] = [];
    const { address, tokens, url, token } = await alone({
      onRequestEnd: (record) => records.push(record),
    });
    const reader = clientOf(address, (await tokens.create({ readOnly: true })).token);
    const open = routes.filter(({ access }) => access === 'none').map(({ path }) => path);
    expect(open).toEqual(['/health', '/openapi.json', '/', '/dashboard/{file}']);
    for (const { method, path } of routes.filter(({ path }) => !open.includes(path))) {
      expect((await fetch(`${url}${path}?token=${token}`, { method })).status).toBe(401);
      expect(await clientOf(address, `${token}0`).call(method, path)).toMatchObject(
        error(401, 'UNAUTHORIZED'),
      );
      if (method !== 'GET')
        expect(await reader.call(method, path)).toMatchObject(error(403, 'READ_ONLY'));
    }
    expect((await reader.call('GET', '/v1/keys')).status).toBe(200);
    expect(JSON.stringify(records)).not.toContain('qrt_');
  });

  test('revoking one stops its requests, streams and unfinished writes', async () => {
    const { call, follow, raw, tokens, token, db, metric } = await alone();
    const stream = await follow();
    const upload = (
      await raw('PUT /v1/keys/late HTTP/1.1\r\nAUTH\r\nContent-Length: 2\r\n\r\n1')
    ).read();
    await eventually(async () => expect(await metric('quorate_http_open_requests')).toBe(3));
    await tokens.revoke(token);
    upload.socket.write('2');
    await db.put('secret', 1);
    expect((await call('GET', '/v1/keys/secret')).status).toBe(401);
    await stream.ended;
    expect(stream.changes()).toEqual([]);
    await eventually(() => expect(upload.received).toContain(' 401 '));
    expect(await db.get('late')).toBeUndefined();
  });

  test('the file is private, holds only hashes, and survives concurrent changes', async () => {
    const { directory, call, tokens } = await alone();
    const made = await Promise.all(
      Array.from({ length: 12 }, () => new Tokens(directory).create()),
    );
    expect(new Set((await tokens.list()).map(({ name }) => name)).size).toBe(13);
    const file = join(directory, 'tokens.json');
    expect(statSync(file).mode & 0o777).toBe(0o600);
    expect(readFileSync(file, 'utf8')).not.toContain(made[0]?.token.slice(4));
    await expect(tokens.create({ name: 'token-1' })).rejects.toMatchObject({
      code: 'INVALID_INPUT',
    });
    writeFileSync(file, '{');
    expect(await call('GET', '/v1/status')).toMatchObject(error(500, 'FAILED'));
    await expect(tokens.list()).rejects.toMatchObject({ code: 'DAMAGED' });
  });
});

test('only its own and listed origins are served', async () => {
  const origin = 'https://app.example.com';
  const { call, url, db } = await alone({ allowOrigins: [`${origin}/`] });
  for (const other of ['https://other.example.com', 'null', 'http://127.0.0.1:1'])
    for (const method of ['PUT', 'OPTIONS'])
      expect(await call(method, '/v1/keys/k', '1', { origin: other })).toMatchObject(
        error(403, 'ORIGIN_REFUSED'),
      );
  expect(await db.get('k')).toBeUndefined();
  expect((await call('GET', '/v1/status', undefined, { origin: url })).status).toBe(200);
  const preflight = await fetch(`${url}/v1/keys/k`, { method: 'OPTIONS', headers: { origin } });
  expect(preflight.headers.get('access-control-allow-origin')).toBe(origin);
  expect(preflight.headers.get('access-control-allow-methods')).toContain('PATCH');
});
