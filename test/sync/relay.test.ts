import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Relay } from '../../src/network.ts';
import { Depot } from '../../src/sync/relay/depot.ts';
import { goRound, startRelay } from '../support/carriers.ts';
import { eventually } from '../support/http.ts';
import { failure, workspace } from '../support/spaces.ts';

test('the operator admits, limits and revokes while it runs', async () => {
  const place = workspace();
  const [desk, van] = await place.space(['desk', 'van']);
  const { relay, admit } = await startRelay(place.path('hub'));
  const [ofDesk, ofVan] = [await admit('desk', { quotaBytes: 50_000 }), await admit('van')];
  await expect(desk.sync(ofDesk.replace(/qrl_\w+/, `qrl_${'0'.repeat(64)}`))).rejects.toMatchObject(
    failure('PEER_REFUSED', 'knows the token'),
  );
  await expect(Relay.open(place.path('hub'))).rejects.toMatchObject(failure('LOCKED'));

  const receipt = await desk.put('photo', randomBytes(100_000));
  await expect(desk.sync(ofDesk)).rejects.toMatchObject(failure('STORAGE', 'quota of desk'));
  await relay.users.setQuota('desk', 1 << 20);
  await goRound([desk, van], (db) => db.sync(db === desk ? ofDesk : ofVan));
  expect(receipt.status).toBe('committed');
  expect((await relay.users.list())[0]?.usedBytes).toBeGreaterThan(100_000);

  await relay.users.revoke('desk');
  await expect(desk.sync(ofDesk)).rejects.toMatchObject(failure('PEER_REFUSED'));
  expect((await van.sync(ofVan)).sentBlocks).toBeGreaterThan(0);
});

test('relays forward many spaces to each other, deletions too, but only with the right to', {
  tags: 'slow',
}, async () => {
  const place = workspace();
  const [desk, van] = await place.space(['desk', 'van']);
  const [home, phone] = await place.space(['home', 'phone']);
  const [east, west] = [await startRelay(place.path('east')), await startRelay(place.path('west'))];
  const [atEast, atWest] = [await east.admit('all'), await west.admit('all')];
  const onEvent = vi.fn();
  const refused = west.relay.forward(atEast, { onEvent });
  await eventually(() =>
    expect(onEvent.mock.lastCall?.[0].error.message).toContain('may not forward'),
  );
  await refused.close();
  west.relay.forward(await east.admit('west', { forwards: true }));

  const links = [
    desk.connect(atEast),
    van.connect(atWest),
    home.connect(atWest),
    phone.connect(atEast),
  ];
  const receipts = [await desk.put('work', 1), await home.put('play', 1)];
  await Promise.all(receipts.map(({ outcome }) => outcome));
  await Promise.all(links.map((link) => link.close()));
  expect([await van.get('work'), await van.get('play'), await phone.get('play')]).toEqual([
    1,
    undefined,
    1,
  ]);

  for (let round = 0; round < 70; round++) await desk.put('k', round).then(() => desk.sync(atEast));
  const live = (name: string) =>
    readdirSync(place.path(`${name}/relay/parcels`))
      .filter((file) => !file.endsWith('.gone'))
      .map((file) => file.split('.')[0]);
  await eventually(() => expect(live('west')).toEqual(live('east')));
  expect(live('west').length).toBeLessThan(30);
});

test('a parcel that is withheld from one member is noticed, and sent again by another', {
  tags: 'slow',
}, async () => {
  const place = workspace();
  const [desk, van, shop] = await place.space(['desk', 'van', 'shop']);
  const address = await (await startRelay(place.path('hub'))).admit('all');
  await goRound([desk, van, shop], (db) => db.sync(address));
  const parcels = () => readdirSync(place.path('hub/relay/parcels'));
  const before = parcels();
  await desk.put('withheld', 1).then(() => desk.sync(address));
  const hidden = parcels().find((name) => !before.includes(name)) as string;
  await desk.put('shown', 1).then(() => desk.sync(address));
  await shop.sync(address);

  const { list } = Depot.prototype;
  onTestFinished(() => void vi.restoreAllMocks());
  const cheated = () => {
    const spy = vi.spyOn(Depot.prototype, 'list').mockImplementation(function (
      this: Depot,
      ...given
    ) {
      const page = list.apply(this, given);
      return { ...page, items: page.items.filter(({ label }) => !hidden.includes(label.id)) };
    });
    return van.sync(address).finally(() => spy.mockRestore());
  };
  expect((await cheated()).missing?.map(({ writer }) => writer)).toContain('desk');
  expect(await van.get('shown')).toBeUndefined();
  await shop.sync(address);
  expect((await cheated()).missing).toEqual([]);
  expect([await van.get('withheld'), await van.get('shown')]).toEqual([1, 1]);
});

test('a relay that restarts keeps its parcels, and one that has rotted or gone is brought again', async () => {
  const place = workspace();
  const [desk, van] = await place.space(['desk', 'van']);
  const first = await startRelay(place.path('hub'));
  const address = await first.admit('all');
  for (const key of ['a', 'b', 'c']) await desk.put(key, 1).then(() => desk.sync(address));
  await first.relay.close();
  const folder = place.path('hub/relay/parcels');
  const [, rotten, lost] = readdirSync(folder).map((name) => join(folder, name)) as [
    string,
    string,
    string,
  ];
  writeFileSync(rotten, readFileSync(rotten).fill(0, 200, 300));
  rmSync(lost);
  const again = await (await startRelay(place.path('hub'))).admit('more');
  await van.sync(again);
  expect([await van.get('a'), await van.get('b')]).toEqual([1, undefined]);
  await goRound([desk, van], (db) => db.sync(again));
  expect(await van.committed.get('c')).toBe(1);
});

test('a replica carries a space that it cannot read, on its own port', async () => {
  const place = workspace();
  const [ward, lab] = await place.space(['ward', 'lab']);
  const [van, depot] = await place.space(['van', 'depot']);
  const carry = await Relay.open(place.path('van'));
  onTestFinished(() => carry.close());
  const { address } = await van.listen({ port: 0, carry });
  const asRelay = address.replace('ws://', `relay://${(await carry.users.admit('clinic')).token}@`);
  await ward.put('chart', 1);
  await goRound([ward, lab], (db) => db.sync(asRelay));
  expect([await lab.committed.get('chart'), await van.get('chart')]).toEqual([1, undefined]);
  expect((await depot.sync(address)).peer).toBe('van');
  await expect(ward.sync(address)).rejects.toMatchObject(failure('PEER_REFUSED', 'another space'));
});
