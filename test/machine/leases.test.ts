import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { eventually } from '../support/http.ts';
import { failure, settle, workspace } from '../support/spaces.ts';

test('a lease keeps out every write without its fence, and every lease that overlaps it', async () => {
  const db = await workspace().create('desk');
  const ward = await db.leases.acquire('ward/3/', { ttlMs: 60_000, prefix: true });
  const bed = await db.leases.acquire('bed', { ttlMs: 60_000, owner: 'Ada' });
  expect([ward.fence, bed.fence]).toEqual([1, 2]);
  await db.procedures.define('sneak', (tx) => tx.put('ward/3/a', 1));
  for (const write of [
    db.put('ward/3/a', 1),
    db.delete('ward/3/'),
    db.put('ward/3/a', 1, { fence: 2 }),
    db.procedures.call('sneak'),
  ])
    await expect(write).rejects.toMatchObject(
      failure('REJECTED', 'lease 1, of "desk", holds the keys under "ward/3/"'),
    );
  for (const [key, prefix] of [
    ['ward/3/a', false],
    ['ward/', true],
    ['', true],
    ['bed', true],
  ] as const)
    await expect(db.leases.acquire(key, { ttlMs: 1_000, prefix })).rejects.toMatchObject(
      failure('REJECTED', 'holds'),
    );
  await db.put('bedpan', 1);
  await db.transact((tx) => tx.put('ward/3/a', 1), { fence: ward.fence });

  await bed.renew();
  expect(bed.remainingMs).toBeGreaterThan(50_000);
  await ward.release();
  expect(ward.remainingMs).toBe(0);
  await expect(ward.renew()).rejects.toMatchObject(failure('REJECTED', 'has ended'));
  await db.put('ward/3/a', 2);
  expect(await db.leases.list()).toEqual([
    { fence: 2, key: 'bed', prefix: false, owner: 'Ada', ttlMs: 60_000, renewals: 1 },
  ]);
  await expect(db.leases.acquire('k', { ttlMs: 1 })).rejects.toMatchObject(
    failure('INVALID_INPUT', 'ttlMs'),
  );
});

test('a holder that was away cannot write once the others have committed the expiry', {
  tags: 'slow',
}, async () => {
  const [desk, van, shop] = await workspace().space(['desk', 'van', 'shop']);
  const { address } = await desk.listen({ port: 0 });
  const link = van.connect(address);
  shop.connect(address);
  const old = await van.leases.acquire('job', { ttlMs: 1_500 });
  await link.close();
  const late = await van.put('job', 'van', { fence: old.fence });

  // So that an empty list means that the lease has ended, and not that it has yet to arrive.
  for (const db of [shop, desk]) await db.fresh.get('job');
  await eventually(async () => expect(await shop.leases.list()).toEqual([]));
  await eventually(async () => expect(await desk.leases.list()).toEqual([]));
  expect(old.remainingMs).toBe(0);
  const next = await shop.leases.acquire('job', { ttlMs: 60_000 });
  await shop.put('job', 'shop', { fence: next.fence });
  await settle(desk, van, shop);
  expect([late.reason, await van.get('job')]).toEqual([
    'lease 1 has ended, or was never given',
    'shop',
  ]);
});

test('its term goes on while the replica is closed', async () => {
  const place = workspace();
  const db = await place.create('desk');
  const { fence } = await db.leases.acquire('job', { ttlMs: 200 });
  await db.close();
  await sleep(250);
  await expect((await place.open('desk')).put('job', 1, { fence })).rejects.toMatchObject(
    failure('REJECTED', 'has ended'),
  );
});

test('a caller cannot write an expiry', async () => {
  const db = await workspace().create('desk');
  const { fence } = await db.leases.acquire('job', { ttlMs: 60_000 });
  await expect(db.submit({ then: [{ expire: fence, renewals: 0 }] })).rejects.toMatchObject(
    failure('INVALID_INPUT', 'release it'),
  );
});
