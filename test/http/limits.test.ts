// What slow, stalled and numerous clients can hold, and how the server stops.
import { expect, test } from 'vitest';
import { httpLimits } from '../../src/http/index.ts';
import { alone, apart, eventually } from '../support/http.ts';

test('stalled clients hold bounded memory, keep nobody out, and are dropped', {
  tags: 'slow',
}, async () => {
  const { raw, call, metric, db } = await alone();
  const stream = await raw('GET /v1/changes HTTP/1.1\r\nAUTH\r\n\r\n');
  const body = Buffer.alloc((8 << 20) - 1, '1');
  const uploads = [];
  for (let count = 0; count < 20; count++) {
    const upload = (
      await raw(`PUT /v1/keys/k HTTP/1.1\r\nAUTH\r\nContent-Length: ${8 << 20}\r\n\r\n`)
    ).read();
    await new Promise((sent) => upload.socket.write(body, sent));
    uploads.push(upload);
  }
  await eventually(() =>
    expect(uploads.map(({ received }) => received).join()).toContain('"BUSY"'),
  );
  expect(await metric('quorate_http_held_bytes')).toBeLessThanOrEqual(httpLimits.maxHeldBytes);
  expect((await call('PUT', '/v1/keys/small?wait=5', '1')).status).toBe(200);
  for (const { socket } of uploads.slice(1)) socket.destroy();
  await eventually(async () =>
    expect(await metric('quorate_http_held_bytes')).toBeLessThan(9 << 20),
  );

  for (let count = 0; count < 8; count++) await db.put('large', `${count}`.repeat(3 << 20));
  await eventually(async () => expect(await metric('quorate_http_open_requests')).toBe(1));
  expect(await metric('quorate_http_held_bytes')).toBe(0);
  await stream.read().closed;
  expect(await db.get('k')).toBeUndefined();
});

test('a body without a length is cut off at the limit, and a page at its size', async () => {
  const { raw, call, db } = await alone();
  const upload = (
    await raw('PUT /v1/keys/k HTTP/1.1\r\nAUTH\r\nTransfer-Encoding: chunked\r\n\r\n')
  ).read();
  for (let count = 0; count < 9; count++)
    upload.socket.write(`100000\r\n${'x'.repeat(1 << 20)}\r\n`);
  await eventually(() => expect(upload.received).toContain('"LIMIT_EXCEEDED"'));
  for (const key of 'abc') await db.put(key, 'x'.repeat(600_000));
  const { json } = await call('GET', '/v1/keys');
  expect([json.entries.length, typeof json.next]).toEqual([2, 'string']);
});

test('waits are counted, outlast the idle time-out, and leave room for members', {
  tags: 'slow',
}, async () => {
  const { desk, meet } = await apart();
  const { id } = await desk.db.put('k', 1);
  const waits = [];
  for (let count = 0; count < httpLimits.maxRequests; count++)
    waits.push((await desk.raw(`GET /v1/receipts/${id}?wait=60 HTTP/1.1\r\nAUTH\r\n\r\n`)).read());
  await eventually(async () =>
    expect((await desk.call('GET', '/v1/status')).json.error?.code).toBe('BUSY'),
  );
  const silent = [];
  for (let count = 0; count < 600; count++) silent.push((await desk.raw('')).read());
  expect((await desk.call('GET', '/health')).status).toBe(200);
  await Promise.all(silent.map(({ closed }) => closed));
  await meet();
  await eventually(() =>
    expect(waits.filter(({ received }) => !received.includes('"committed"')).length).toBeLessThan(
      2,
    ),
  );
});

test('pipelined requests run in order, and only so many', async () => {
  const { raw, metric } = await alone();
  const put = (n: number) => `PUT /v1/keys/k HTTP/1.1\r\nAUTH\r\nContent-Length: 1\r\n\r\n${n}`;
  const few = (await raw(`${put(1)}${put(2)}GET /v1/keys/k HTTP/1.1\r\nAUTH\r\n\r\n`)).read();
  await eventually(() => expect(few.received).toMatch(/\r\n\r\n2\n$/));
  await (await raw(put(3).repeat(100))).read().closed;
  await eventually(async () => expect(await metric('quorate_http_open_requests')).toBe(1));
});

test('an offer of HTTP/2 gets an ordinary answer', async () => {
  const { raw, db } = await alone();
  const client = (
    await raw(
      'PUT /v1/keys/k HTTP/1.1\r\nAUTH\r\nConnection: Upgrade\r\nUpgrade: h2c\r\nContent-Length: 1\r\n\r\n7',
    )
  ).read();
  await eventually(() => expect(client.received).toMatch(/^HTTP\/1.1 20/));
  expect(await db.get('k')).toBe(7);
});

test('closing ends streams, refuses what is new, and finishes the rest', {
  tags: 'slow',
}, async () => {
  const { desk, meet } = await apart();
  const stream = await desk.follow();
  const write = desk.call('PUT', '/v1/keys/a?wait=60', '1');
  const upload = (
    await desk.raw('PUT /v1/keys/b?wait=60 HTTP/1.1\r\nAUTH\r\nContent-Length: 2\r\n\r\n1')
  ).read();
  await eventually(async () => expect(await desk.metric('quorate_http_open_requests')).toBe(4));
  const closing = desk.api.close();
  await stream.ended;
  expect((await desk.call('GET', '/health')).json.error.code).toBe('STOPPING');
  await meet();
  expect((await write).status).toBe(200);
  upload.socket.write('2');
  await closing;
  await upload.closed;
  expect(upload.received).toMatch(/^HTTP\/1.1 202.*"tentative"/s);
  expect(await desk.db.get('b')).toBe(12);
});
