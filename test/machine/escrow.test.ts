import { expect, test } from 'vitest';
import { recover } from '../../src/index.ts';
import { failure, settle, workspace } from '../support/spaces.ts';

async function stocked() {
  const place = workspace();
  const [desk, van, shop] = await place.space(['desk', 'van', 'shop']);
  await desk.put('stock', 10);
  await settle(desk, van, shop);
  await van.escrow.take('stock', 4);
  await expect(van.add('stock', -1, { escrow: true })).rejects.toMatchObject(
    failure('REJECTED', 'wait until that is committed'),
  );
  await settle(desk, van, shop);
  return { place, desk, van, shop };
}

test('what is in escrow is spent offline, and nobody else can get at it', async () => {
  const { place, desk, van, shop } = await stocked();
  expect(await desk.get('stock')).toBe(10);
  const refusal = failure('REJECTED', '4 of "stock" is in escrow');
  for (const write of [
    desk.add('stock', -7),
    desk.put('stock', 3),
    desk.put('stock', 'none'),
    desk.delete('stock'),
  ])
    await expect(write).rejects.toMatchObject(refusal);
  await expect(desk.escrow.take('stock', 7)).rejects.toMatchObject(
    failure('REJECTED', 'the 6 that is free'),
  );
  const rivals = [await desk.add('stock', -6, { min: 0 }), await shop.add('stock', -6, { min: 0 })];

  const spent = await van.add('stock', -3, { escrow: true, min: 0 });
  expect(spent.toJSON()).toEqual({ id: spent.id, status: 'tentative', guaranteed: true });
  const reopened = await place.reopen(van);
  expect(await reopened.escrow.list()).toEqual([
    { key: 'stock', holder: 'van', amount: 4, spendable: 1, min: 0 },
  ]);
  await expect(reopened.add('stock', -2, { escrow: true })).rejects.toMatchObject(
    failure('REJECTED', 'has 1'),
  );
  await reopened.add('stock', -1, { escrow: true });
  await settle(desk, shop);
  await settle(desk, reopened, shop);
  expect(rivals.map(({ status }) => status).sort()).toEqual(['committed', 'rejected']);
  expect([await desk.get('stock'), await desk.escrow.list()]).toEqual([0, []]);
  await desk.delete('stock');
});

test('it can be handed on and returned', { tags: 'slow' }, async () => {
  const { desk, van, shop } = await stocked();
  await van.escrow.give('stock', 3, 'shop');
  await expect(van.escrow.give('stock', 1, 'ship')).rejects.toMatchObject(
    failure('INVALID_INPUT', 'no member'),
  );
  await van.escrow.return('stock');
  await expect(van.escrow.return('stock')).rejects.toMatchObject(failure('REJECTED', 'nothing'));
  await settle(desk, van, shop);
  expect([await van.escrow.spendable('stock'), await shop.escrow.spendable('stock')]).toEqual([
    0, 3,
  ]);
});

test('a change of role, or a lease, does not undo a guarantee; a removal does, and frees the rest', {
  tags: 'slow',
}, async () => {
  const { desk, van, shop } = await stocked();
  const first = await van.add('stock', -1, { escrow: true });
  await desk.members.setRole('van', 'reader');
  await desk.submit({ then: [{ lease: 'stock', ttlMs: 60_000 }] });
  await settle(desk, shop);
  await settle(desk, van, shop);
  expect(first.status).toBe('committed');

  const second = await van.add('stock', -1, { escrow: true });
  await desk.members.remove('van');
  await settle(desk, shop);
  expect(await desk.escrow.list()).toEqual([]);
  await van.sync((await desk.listen({ port: 0 })).address).catch(() => {});
  expect(second.toJSON()).toEqual({
    id: second.id,
    status: 'rejected',
    code: 'removed',
    reason: expect.stringContaining('removed'),
  });
});

test('room under a maximum works the same way', async () => {
  const db = await workspace().create('ship');
  await db.escrow.take('aboard', 5, { max: 8 });
  await expect(db.add('aboard', 4)).rejects.toMatchObject(failure('REJECTED', 'at most 3'));
  await expect(db.add('aboard', -1, { escrow: true })).rejects.toMatchObject(
    failure('REJECTED', 'adding to'),
  );
  await expect(db.add('aboard', 1, { escrow: true, max: 7 })).rejects.toMatchObject(
    failure('REJECTED', 'only the maximum 8'),
  );
  await expect(db.escrow.take('aboard', 1)).rejects.toMatchObject(failure('REJECTED', 'conflicts'));
  const mixed = await db.submit({
    then: [
      { add: 'aboard', by: 5, escrow: true },
      { put: 'list', value: 1 },
    ],
  });
  expect([mixed.guaranteed, await db.get('aboard')]).toEqual([false, 5]);
  for (const amount of [0, -1, 1.5, '2', 2 ** 53])
    await expect(db.escrow.take('aboard', amount as number)).rejects.toMatchObject(
      failure('INVALID_INPUT', 'amount'),
    );
  await expect(db.add('aboard', 0.5, { escrow: true })).rejects.toMatchObject(
    failure('INVALID_INPUT', 'whole'),
  );
});

test('a recovery commits what was guaranteed, and leaves no escrow behind', {
  tags: 'slow',
}, async () => {
  const { place, van } = await stocked();
  await van.add('stock', -3, { escrow: true });
  await van.close();
  await recover(place.path('van'), { confirm: true });
  const alone = await place.open('van');
  expect([await alone.committed.get('stock'), await alone.escrow.list()]).toEqual([7, []]);
});

test('a guarantee holds for a big integer too, and is not given where there is an alternative', {
  tags: 'slow',
}, async () => {
  const { desk, van, shop } = await stocked();
  await desk.add('stock', 0.5);
  await settle(desk, shop);
  const sale = await van.add('stock', -3n, { escrow: true });
  const either = await van.submit({
    then: [{ add: 'stock', by: -1, escrow: true }],
    else: { then: [{ put: 'backorder', value: 1 }] },
  });
  expect([sale.guaranteed, either.guaranteed]).toEqual([true, false]);
  await settle(desk, van, shop);
  expect([sale.status, await desk.get('stock')]).toEqual(['committed', 6.5]);
});

test('a bound waits for a reader that holds escrow, and a reader is given none', {
  tags: 'slow',
}, async () => {
  const { desk, van, shop } = await stocked();
  await desk.members.setRole('van', 'reader');
  await settle(desk, van, shop);
  await expect(desk.bounds.read('stock', { within: 0, timeoutMs: 50 })).rejects.toMatchObject({
    needs: ['shop', 'van'],
  });
  await desk.escrow.take('stock', 1);
  await settle(desk, van, shop);
  await expect(desk.escrow.give('stock', 1, 'van')).rejects.toMatchObject(
    failure('REJECTED', 'not a member that may write'),
  );
});
