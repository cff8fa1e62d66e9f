import { expect, test } from 'vitest';
import { collect, failure, settle, sync, workspace } from '../support/spaces.ts';

const quick = { timeoutMs: 50 };
const lacking = (name: string) => ({ ...failure('BOUND_NOT_MET', name), needs: [name] });

test('a token carries all four guarantees to another replica', async () => {
  const [desk, van, shop] = await workspace().space(['desk', 'van', 'shop']);
  const writer = desk.session();
  await writer.put('cart', 1);
  const reader = desk.session();
  await collect(reader.list());

  for (const { token } of [writer, reader]) {
    const moved = van.session({ token, ...quick });
    await expect(moved.get('cart')).rejects.toMatchObject(lacking('desk'));
    await expect(moved.put('cart', 2)).rejects.toMatchObject(lacking('desk'));
    await expect(moved.transact((tx) => tx.get('cart'))).rejects.toMatchObject(lacking('desk'));
  }
  expect((await van.status()).pending).toBe(0);
  const waiting = van.session({ token: writer.token }).get('cart');
  await sync(desk, shop);
  await sync(shop, van);
  expect(await waiting).toBe(1);
});

test('only the guarantees that were chosen hold a call back', async () => {
  const [desk, van] = await workspace().space(['desk', 'van']);
  const session = desk.session({ guarantees: ['monotonicWrites'] });
  await session.put('cart', 1);
  const moved = van.session({ token: session.token, ...quick });
  expect(await moved.get('cart')).toBeUndefined();
  await expect(moved.put('cart', 2)).rejects.toMatchObject(lacking('desk'));
});

test("the committed view waits for the session's writes to be final, and a token stays short", async () => {
  const [desk, van] = await workspace().space(['desk', 'van']);
  const session = desk.session(quick);
  await session.put('cart', 1, { id: 'mine' });
  await expect(session.committed.get('cart')).rejects.toMatchObject(lacking('van'));
  for (let n = 0; n < 20; n++) await van.put(`other/${n}`, n);
  await settle(desk, van);
  expect(await session.committed.get('cart')).toBe(1);
  expect(session.token.length).toBeLessThan(50);
});

test('a token that is cut short, altered or foreign is refused', async () => {
  const place = workspace();
  const [db, other] = [await place.create('a'), await place.create('b')];
  const { token } = db.session();
  for (const bad of ['', 'x', token.slice(0, -2), `${token.slice(0, 14)}AB${token.slice(16)}`, 7])
    expect(() => db.session({ token: bad as string })).toThrow("A session's token");
  expect(() => other.session({ token })).toThrow('another space');
  expect(() => db.session({ guarantees: ['all' as never] })).toThrow('readYourWrites');
});

test('a token outlives the replica that it wrote on', async () => {
  const [desk, van, shop] = await workspace().space(['desk', 'van', 'shop']);
  const session = van.session();
  await session.put('cart', 1);
  await desk.members.remove('van');
  await settle(desk, shop);
  expect(await desk.session({ token: session.token, ...quick }).get('cart')).toBeUndefined();
});
