// What litmus, in the system suite, does not ask.
import { expect, test } from 'vitest';
import { openFiles } from '../../src/files/index.ts';
import { digestOf, noise, textsIn } from '../support/files.ts';
import { alone, clientOf } from '../support/http.ts';

test('ranges', async () => {
  const { call } = await alone();
  const bytes = noise(600_000);
  const etag = (await call('PUT', '/dav/film', bytes)).headers.get('etag');
  for (const [range, start, end] of [
    ['0-0', 0, 1],
    ['100000-499999', 100_000, 500_000],
    ['599990-', 599_990, 600_000],
    ['-5', 599_995, 600_000],
    ['5-9999999', 5, 600_000],
  ] as const) {
    const answer = await call('GET', '/dav/film', undefined, {
      range: `bytes=${range}`,
      'if-range': etag,
    });
    expect([answer.status, answer.headers.get('content-range')]).toEqual([
      206,
      `bytes ${start}-${end - 1}/600000`,
    ]);
    expect(digestOf(answer.bytes)).toBe(digestOf(bytes.subarray(start, end)));
  }
  expect((await call('GET', '/dav/film', undefined, { range: 'bytes=600000-' })).status).toBe(416);
  expect(
    (await call('GET', '/dav/film', undefined, { range: 'bytes=0-1', 'if-range': '"old"' })).status,
  ).toBe(200);
});

test('If-Match lets one of two writers through, and old versions can be read', async () => {
  const { call } = await alone();
  const etag = (await call('PUT', '/dav/a.txt', 'first', { 'if-none-match': '*' })).headers.get(
    'etag',
  ) as string;
  const racing = await Promise.all(
    ['x', 'y'].map((text) => call('PUT', '/dav/a.txt', text, { 'if-match': etag })),
  );
  expect(racing.map(({ status }) => status).sort()).toEqual([204, 412]);
  expect((await call('PUT', '/dav/a.txt', 'z', { 'if-none-match': '*' })).status).toBe(412);
  expect((await call('DELETE', '/dav/a.txt', undefined, { 'if-match': etag })).status).toBe(412);
  await call('DELETE', '/dav/a.txt');
  const { versions } = (await call('GET', '/dav/a.txt?versions')).json;
  expect(versions).toHaveLength(3);
  expect((await call('GET', `/dav/a.txt?version=${versions[2].version}`)).text).toBe('first');
  expect((await call('GET', '/v1/versions/a.txt')).json.versions).toHaveLength(3);
});

test('the same tokens, also as a password; one that only reads cannot write', async () => {
  const { address, tokens, token, call } = await alone();
  await call('PUT', '/dav/a', 'text');
  const refused = await call('GET', '/dav/a', undefined, { authorization: 'Basic eDp5' });
  expect([refused.status, refused.headers.get('www-authenticate')]).toEqual([
    401,
    expect.stringContaining('Basic'),
  ]);
  const authorization = `Basic ${btoa(`anyone:${token}`)}`;
  expect((await call('GET', '/dav/a', undefined, { authorization })).text).toBe('text');
  // A browser would send a password by itself, on behalf of any page.
  expect((await call('GET', '/v1/status', undefined, { authorization })).status).toBe(401);
  const reader = clientOf(address, (await tokens.create({ readOnly: true })).token);
  expect((await reader.call('PROPFIND', '/dav/', undefined, { depth: '1' })).status).toBe(207);
  for (const method of ['PUT', 'DELETE', 'MKCOL', 'MOVE', 'LOCK', 'PROPPATCH'])
    expect((await reader.call(method, '/dav/a')).status).toBe(403);
});

test('names stay text, pages do not run, and bad requests store nothing', async () => {
  const { db, call, raw } = await alone();
  const name = '<b>&"x y.html';
  await call('PUT', `/dav/${encodeURIComponent(name)}`, '<script></script>');
  expect((await call('PROPFIND', '/dav/', undefined, { depth: '1' })).text).not.toContain('<b>');
  expect(
    (await call('GET', `/dav/${encodeURIComponent(name)}`)).headers.get('content-security-policy'),
  ).toContain('sandbox');
  const bomb = '<!DOCTYPE a [<!ENTITY b "c">]><propfind xmlns="DAV:"><allprop/>&b;</propfind>';
  for (const body of [bomb, '<a>'.repeat(20_000), 'not xml'])
    expect((await call('PROPFIND', '/dav/', body, { depth: '0' })).status).toBe(400);
  for (const path of ['a%2Fb', '%ff', 'a%00'])
    expect((await call('PUT', `/dav/${path}`, 'x')).status).toBe(400);
  const cut = await raw('PUT /dav/half HTTP/1.1\r\nAUTH\r\nContent-Length: 100\r\n\r\nonly this');
  cut.read().socket.end();
  await cut.closed;
  expect(Object.keys(await textsIn(await openFiles(db)))).toEqual([name]);
});
