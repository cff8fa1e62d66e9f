import { expect, test } from 'vitest';
import { alone, apart, eventually } from '../support/http.ts';

test('a session travels in a header, and a bound that is not met is a 504 that names the peers', async () => {
  const { desk, van, meet } = await apart();
  const { headers } = await van.call('PUT', '/v1/keys/cart', '1', { 'quorate-session': 'new' });
  const session = { 'quorate-session': headers.get('quorate-session') };
  expect(await desk.call('GET', '/v1/keys/cart?timeout=0', undefined, session)).toMatchObject({
    status: 504,
    json: { error: { code: 'BOUND_NOT_MET', needs: ['van'] } },
  });
  expect((await desk.call('GET', '/v1/keys', undefined, { 'quorate-session': 'old' })).status).toBe(
    400,
  );
  const waiting = desk.call('GET', '/v1/keys/cart', undefined, session);
  await meet();
  expect((await waiting).json).toBe(1);
  await van.call('PUT', '/v1/bounds/cart', '{"stalenessMs":0}');
  await meet();
  expect((await desk.call('GET', '/v1/keys/cart?timeout=0.05')).json.error.needs).toEqual(['van']);
  expect((await desk.call('GET', '/v1/keys/cart?view=local', undefined, session)).json).toBe(1);
});

test('escrow, fences and subscriptions', async () => {
  const { call, raw, db } = await alone();
  await call('PUT', '/v1/keys/stock', '5');
  await call('POST', '/v1/escrow/stock', '{"take":3}');
  expect((await call('POST', '/v1/escrow/stock', '{"add":-1}')).json).toMatchObject({
    guaranteed: true,
  });
  expect((await call('DELETE', '/v1/keys/stock')).status).toBe(409);
  expect((await call('POST', '/v1/escrow/stock', '{"return":"all"}')).status).toBe(200);
  for (const body of ['{}', '{"take":1,"add":1}', '{"take":1,"to":"desk"}', '{"give":1}', '[]'])
    expect((await call('POST', '/v1/escrow/stock', body)).status).toBe(400);

  const fence = (await call('POST', '/v1/leases', '{"key":"job","ttlMs":60000}')).json.result;
  const statuses = [];
  for (const given of [undefined, fence + 1, 'x', fence])
    statuses.push(
      (await call('PUT', '/v1/keys/job', '1', given ? { 'quorate-fence': given } : {})).status,
    );
  expect(statuses).toEqual([409, 409, 400, 200]);

  const stream = (
    await raw('GET /v1/subscriptions/stock?within=2 HTTP/1.1\r\nAUTH\r\n\r\n')
  ).read();
  await eventually(() =>
    expect(stream.received).toContain('event: value\ndata: {"value":4,"within":2}'),
  );
  await db.add('stock', 5);
  await eventually(() => expect(stream.received).toContain('"value":9'));
  stream.socket.destroy();
  await eventually(async () => expect(await db.bounds.list()).toEqual([]));
});

test('a resumed stream skips a repeat, and resets after a procedure', async () => {
  const { desk, van, meet } = await apart();
  const { slot } = await desk.db.status();
  for (const n of [1, 2, 3]) await van.db.put('pad', n);
  await van.db.put('m', 'van', { id: 'once' });
  await desk.db.put('m', 'desk', { id: 'once' });
  await desk.db.delete('m');
  await meet();
  await desk.db.put('m', 3);
  await meet();
  const stream = await desk.follow(`?prefix=m&since=${slot}`);
  expect(stream.changes().map(({ value }) => value)).toEqual(['desk', undefined, 3]);
  const again = await desk.call('PUT', '/v1/keys/m', '4', { 'idempotency-key': 'once' });
  expect([again.status, again.headers.get('etag')]).toEqual([200, null]);

  await desk.db.procedures.define('p', (tx) => tx.put('m', 5));
  await desk.db.procedures.call('p');
  await meet();
  expect((await desk.follow(`?since=${slot}`)).events[0]?.event).toBe('reset');
});
