import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { join as joinPath } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { changePassphrase, create, join, open, repair, restore } from '../../../src/index.ts';
import { openShards } from '../../../src/shards/index.ts';
import { writePointer } from '../../../src/storage/postgres/pointer.ts';
import { PostgresStore } from '../../../src/storage/postgres/postgres-store.ts';
import { CliReplica, copyOf, expectFailure, temporaryDirectory } from '../../support/cli.ts';
import { final } from '../../support/shards.ts';
import { collect, dataOf, failure, serving, settle, workspace } from '../../support/spaces.ts';
import { rowsOf, storeSuite } from '../../support/store-suite.ts';
import { startPostgres } from './postgres-server.ts';

let server: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => {
  server = await startPostgres();
});
afterAll(() => server?.crash());

function medium(address = server.address, patienceMs?: number) {
  const folder = temporaryDirectory();
  const linking = writePointer(folder, address);
  return async (at = folder) => PostgresStore.open(at, await linking, patienceMs);
}

const idOf = (store: string) => JSON.parse(readFileSync(joinPath(store, 'POSTGRES'), 'utf8')).id;
const row = (key: string, byte: number) => [[key, Uint8Array.of(byte)]] as const;

describe('the PostgreSQL store', () => {
  storeSuite(() => medium());

  test('admits one process; one that has been silent is replaced, and can write no more', async () => {
    const openStore = medium();
    const [first, elsewhere] = [await openStore(), temporaryDirectory()];
    await first.write(row('a', 1));
    await expect(openStore(elsewhere)).rejects.toMatchObject(
      failure('LOCKED', 'is held by a process'),
    );
    await server.query("UPDATE quorate_stores SET seen = now() - INTERVAL '31 seconds'");
    const second = await openStore(elsewhere);
    await expect(first.write(row('a', 2))).rejects.toMatchObject(
      failure('LOCKED', 'has taken the store'),
    );
    await first.close();
    await second.write(row('b', 3));
    expect(await rowsOf(second)).toEqual([
      ['a', 1],
      ['b', 3],
    ]);
    await second.close();
  });

  test('a commit whose answer is lost counts once', async () => {
    let losses = 0;
    const proxy = createServer((near) => {
      const far = connect(server.port, '127.0.0.1');
      let isCommitting = false;
      near.on('data', (bytes) => {
        isCommitting = bytes.includes('COMMIT');
        far.write(bytes);
      });
      far.on('data', (bytes) =>
        isCommitting && losses++ % 2 === 0 ? near.destroy() : near.write(bytes),
      );
      for (const [one, other] of [
        [near, far],
        [far, near],
      ] as const)
        one.on('error', () => {}).on('close', () => other.destroy());
    }).listen(0, '127.0.0.1');
    onTestFinished(() => void proxy.close());
    await once(proxy, 'listening');
    const openStore = medium(server.addressAt((proxy.address() as AddressInfo).port));
    const store = await openStore();
    for (const byte of [1, 2, 3]) await store.write(row('a', byte));
    await store.close();
    const again = await openStore();
    expect([losses, await rowsOf(again)]).toEqual([6, [['a', 3]]]);
    await again.close();
  });

  test('gives up on a database that stays away, and recovers when it is back', async () => {
    const store = await medium(server.address, 200)();
    await store.write(row('a', 1));
    await server.crash();
    try {
      await expect(store.write(row('a', 2))).rejects.toMatchObject(
        failure('STORAGE', 'Cannot write to the store at postgres://quorate@127'),
      );
      await expect(store.recover()).rejects.toMatchObject({ code: 'STORAGE' });
    } finally {
      await server.start();
    }
    await store.recover();
    await store.write(row('b', 3));
    expect(await rowsOf(store)).toEqual([
      ['a', 1],
      ['b', 3],
    ]);
    await store.close();
  });
});

test('a member on PostgreSQL loses no acknowledged write while the database crashes under it', async () => {
  const place = workspace();
  const desk = await place.create('desk');
  const { address } = await desk.listen({ port: 0 });
  const office = place.keep(
    await join(place.path('office'), await desk.invite(), address, {
      name: 'office',
      store: server.address,
    }),
  );
  office.connect(address);
  let [isDone, added] = [false, 0];
  const writers = [desk, office, office].map(async (db) => {
    for (; !isDone; added++)
      await (
        await db.submit({
          then: [
            { add: 'count', by: 1 },
            { put: `key/${added % 500}`, value: added },
          ],
        })
      ).outcome;
  });
  for (let crash = 0; crash < 4; crash++) {
    const before = added;
    await expect.poll(() => added, { timeout: 30_000 }).toBeGreaterThan(before + 30);
    await server.crash();
    await sleep(100 * crash);
    await server.start();
  }
  isDone = true;
  await Promise.all(writers);
  const again = await place.reopen(office);
  await settle(desk, again);
  expect(await again.committed.get('count')).toBe(added);
  expect(await dataOf(again)).toEqual(await dataOf(desk));
  expect(await again.verify()).toMatchObject({ ok: true, problems: [] });
  expect(existsSync(place.path('office/store/CURRENT'))).toBe(false);
});

test("a member's shards are kept there too, through a crash, and leave no rows when they move away", async () => {
  const place = workspace();
  const office = place.keep(
    await create(place.path('office'), { name: 'office', store: server.address }),
  );
  const desk = await place.join('desk', office, { weight: 0 });
  await final(office.put('shop/stock', 10));
  await (await (await openShards(office)).split('shop/', { voters: ['office'] })).wait();
  const id = idOf(place.path('office/apps/shards/1/store'));
  const rows = async () =>
    (await server.query('SELECT 1 FROM quorate_rows WHERE store = $1', [id])).length;
  expect(await rows()).toBeGreaterThan(0);

  await server.crash();
  const selling = office.submit({
    then: [
      { add: 'shop/stock', by: -1 },
      { add: 'sold', by: 1 },
    ],
  });
  await server.start();
  expect(await final(selling)).toEqual({ status: 'committed' });
  const again = await place.reopen(office);
  desk.connect((await again.listen({ port: 0 })).address);
  await (await (await openShards(again)).move('shop/', { voters: ['desk'] })).wait();
  expect([await desk.fresh.get('shop/stock'), await desk.fresh.get('sold')]).toEqual([9, 1]);
  await expect.poll(rows, { timeout: 30_000 }).toBe(0);
});

test('a database that was rolled back is refused, and repaired from a peer', async () => {
  const place = workspace();
  const desk = await place.create('desk', { weight: 3 });
  const directory = place.path('office');
  const office = await serving(desk, async (address) =>
    join(directory, await desk.invite(), address, { name: 'office', store: server.address }),
  );
  await office.put('a', 1);
  await settle(desk, office);
  await office.close();
  await server.query('UPDATE quorate_stores SET writes = writes - 1 WHERE id = $1', [
    idOf(joinPath(directory, 'store')),
  ]);
  await expect(open(directory)).rejects.toMatchObject(failure('DAMAGED', 'has lost writes'));
  await serving(desk, (address) => repair(directory, address, { name: 'office2' }));
  expect(await dataOf(await place.open('office'))).toEqual({ a: 1 });
  expect(idOf(joinPath(directory, 'store-2'))).toMatch(/^\d+$/);
});

test('a backup restores into it, and a passphrase leaves nothing readable there', async () => {
  const place = workspace();
  const desk = await place.create('desk');
  const values = { 'a secret key': 'a secret value', ['k'.repeat(4_096)]: 'x'.repeat(4_000_000) };
  for (const [key, value] of Object.entries(values)) await desk.put(key, value);
  await desk.backup(place.path('backup'));
  await (
    await restore(place.path('office'), place.path('backup'), {
      name: 'office',
      store: server.address,
    })
  ).close();
  const readable = async () =>
    (
      await server.query(
        "SELECT 1 FROM quorate_rows WHERE position('a secret' IN head || value) > 0",
      )
    ).length;
  expect(await readable()).toBeGreaterThan(0);
  await changePassphrase(place.path('office'), { newPassphrase: 'correct horse' });
  expect(await readable()).toBe(0);
  expect(
    await dataOf(place.keep(await open(place.path('office'), { passphrase: 'correct horse' }))),
  ).toEqual(values);
});

test('a list keeps to its moment, and compaction keeps the data, over many rows', async () => {
  const place = workspace();
  const db = place.keep(
    await create(place.path('office'), { name: 'office', store: server.address }),
  );
  const fill = (value: number) =>
    Promise.all(Array.from({ length: 20_000 }, (_, index) => db.put(`key/${index}`, value)));
  await fill(1);
  const snapshot = db.committed.snapshot();
  await snapshot.get('key/0');
  await fill(2);
  await db.compact();
  for (const [reader, value] of [
    [snapshot, 1],
    [db.committed, 2],
  ] as const)
    expect((await collect(reader.list())).filter((entry) => entry.value === value)).toHaveLength(
      20_000,
    );
  snapshot.close();
});

test('the command: after a kill, from a copy, and with bad addresses, which leave nothing and show no password', async () => {
  const office = new CliReplica();
  await office.ok('init', '--name', 'office', '--store', server.address);
  const { server: serve } = await office.serve();
  await office.ok('put', 'a', '1');
  const copy = copyOf(office);
  expectFailure(await copy.run('--json', 'get', 'a'), 1, 'LOCKED', /is held by a process/);
  await serve.stop('SIGKILL');
  expect(await office.get('a')).toBe(1);
  expect((await copy.run('rejoin', '--name', 'twin')).stderr).toContain('shares with the original');

  await server.query('CREATE DATABASE another');
  const link = joinPath(office.directory, 'store/POSTGRES');
  writeFileSync(link, readFileSync(link, 'utf8').replace('/postgres"', '/another"'));
  expectFailure(await office.run('--json', 'get', 'a'), 1, 'STORAGE', /Check the address/);

  const other = new CliReplica();
  for (const [address, message] of [
    [server.address.replace('pass', 'hunter2'), /password authentication failed/],
    [server.address.replace('quorate:', 'me@office:hunter2'), /password authentication failed/],
    [`${server.address}_absent`, /does not exist/],
    ['mysql://a:hunter2@127.0.0.1/b', /such as postgres:/],
  ] as const) {
    const { code, stderr } = await other.run('init', '--name', 'other', '--store', address);
    expect([code === 0, stderr, stderr.includes('hunter2')]).toEqual([
      false,
      expect.stringMatching(message),
      false,
    ]);
    expect(existsSync(other.directory)).toBe(false);
  }
});
