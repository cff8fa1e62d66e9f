// A join that was cut off after its admission, and is tried again in the same directory.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { expect, test } from 'vitest';
import { type Database, join, type Role } from '../../src/index.ts';
import { failure, serving, settle, sync, workspace } from '../support/spaces.ts';

/** Two admins, of which `desk` has admitted "van". `shop` has not heard of that. */
async function cutJoin(role: Role = 'admin', passphrase?: string) {
  const here = workspace();
  const [desk, shop] = await here.space(['desk', 'shop']);
  await desk.put('k', 'v');
  await settle(desk, shop);
  // Pending, so that a witness is sent it too.
  await desk.put('large', randomBytes(100_000));
  const attempt = (token: string, address: string, name: string, directory = 'van') =>
    join(here.path(directory), token, address, { name, passphrase }).then(here.keep);

  const first = await desk.invite({ role });
  await serving(desk, async (address) => {
    const proxy = createServer((caller) => {
      const called = connect(Number(new URL(address).port), '127.0.0.1');
      caller.pipe(called);
      called.on('data', (bytes) =>
        called.bytesRead < 50_000 ? caller.write(bytes) : called.destroy(),
      );
      called.on('close', () => caller.destroy());
      for (const socket of [caller, called]) socket.on('error', () => {});
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    const cut = `ws://127.0.0.1:${(proxy.address() as AddressInfo).port}`;
    await expect(attempt(first, cut, 'van').finally(() => proxy.close())).rejects.toThrow(
      'run the same one again',
    );
  });
  const again = (inviter: Database, token: string, name = 'van', directory?: string) =>
    serving(inviter, (address) => attempt(token, address, name, directory));
  return { desk, shop, first, again };
}

const selfOf = async (db: Database) => (await db.members.list()).members.find(({ self }) => self);
const namesAt = async (db: Database) => (await db.members.list()).members.map(({ name }) => name);

test.each(['desk', 'shop'] as const)(
  'a second token on the same terms, from %s, finishes the first join and is spent',
  async (inviter) => {
    const space = await cutJoin();
    const { desk, shop, again } = space;
    await sync(shop, desk);
    const token = await space[inviter].invite();
    await settle(await again(space[inviter], token), desk, shop);
    expect(await namesAt(desk)).toEqual(['desk', 'shop', 'van']);
    await expect(again(space[inviter], token, 'other', 'other')).rejects.toThrow('used already');
  },
);

test.each([undefined, 'a long passphrase'])(
  'a second token on other terms gives its own, and is spent (passphrase: %s)',
  { tags: 'slow' },
  async (passphrase) => {
    const { desk, shop, again } = await cutJoin('admin', passphrase);
    const token = await desk.invite({ role: 'reader', weight: 0 });
    const kiosk = await again(desk, token, 'kiosk');
    await settle(kiosk, desk, shop);
    expect(await selfOf(kiosk)).toMatchObject({ name: 'kiosk', role: 'reader', fullWeight: 0 });
    await expect(again(desk, token, 'other', 'other')).rejects.toThrow('used already');
  },
);

test.each([{ role: 'reader' }, { role: 'witness' }, { weight: 2 }] as const)(
  'a token for %o waits, unspent, until the unfinished member of that name is removed',
  { tags: 'slow' },
  async (terms) => {
    const { desk, shop, first, again } = await cutJoin();
    const token = await desk.invite(terms);
    await expect(again(desk, token)).rejects.toMatchObject(
      failure('INVITATION_REFUSED', 'quorate member remove van'),
    );
    await desk.members.remove('van');
    await settle(desk, shop);
    await expect(again(desk, first)).rejects.toThrow('used already');
    const { role = 'admin', weight = 1 } = terms as { role?: Role; weight?: number };
    expect(await selfOf(await again(desk, token))).toMatchObject({ role, fullWeight: weight });
  },
);

test('after any refusal, the first token still finishes the join', { tags: 'slow' }, async () => {
  const { desk, shop, first, again } = await cutJoin();
  await expect(again(desk, first, 'kiosk')).rejects.toThrow('admitted as "van"');
  await expect(again(shop, first)).rejects.toThrow('made by another member');
  await expect(again(shop, await shop.invite({ expiresInMs: 1 }))).rejects.toThrow('has expired');
  await expect(again(desk, await desk.invite({ role: 'reader' }))).rejects.toThrow('still good');
  await settle(await again(desk, first), desk, shop);
  expect(await namesAt(desk)).toEqual(['desk', 'shop', 'van']);
});

test.each([
  ['witness', 'writer'],
  ['writer', 'witness'],
  ['admin', 'reader'],
] as const)(
  'admitted as %s, then as %s by an inviter that has not heard, it has the second role everywhere',
  { tags: 'slow' },
  async (firstRole, role) => {
    const { desk, shop, again } = await cutJoin(firstRole);
    const van = await again(shop, await shop.invite({ role }));
    await settle(desk, shop, van);
    const id = (await selfOf(van))?.id;
    for (const db of [desk, shop, van])
      expect((await db.members.list()).members.find((one) => one.id === id)?.role).toBe(role);
    expect(van.isWitness).toBe(role === 'witness');
    if (role !== 'witness') expect(await van.get('k')).toBe('v');
    expect((await van.verify()).problems).toEqual([]);
  },
);
