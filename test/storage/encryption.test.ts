import { cpSync, readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { pagesOf } from '../../src/base/range.ts';
import { changePassphrase, create, join, open, recover, repair, restore } from '../../src/index.ts';
import { Random } from '../../src/sim/world/random.ts';
import { EncryptedStore } from '../../src/storage/encrypted-store.ts';
import { MemoryStore } from '../../src/storage/memory-store.ts';
import { wordsFoundIn } from '../support/carriers.ts';
import { collect, failure, serving, settle, workspace } from '../support/spaces.ts';

const passphrase = 'caf\u00e9 horse staple';
const secrets = ['patient', 'diabetes', 'clinic-desk', 'ada@example'];

test('a directory and its backups show nothing, and open only with the passphrase', {
  tags: 'slow',
}, async () => {
  const place = workspace();
  const path = place.path('a');
  const db = place.keep(await create(path, { name: 'clinic-desk', passphrase }));
  const patients = await db.collection('patient', { indexes: { email: 'email' } });
  await patients.put('7', { email: 'ada@example.org', notes: 'diabetes '.repeat(200) });
  const { file, encrypted } = await db.backup(place.path('backup'));
  const { digest, ...status } = await db.status();
  expect([encrypted, status.encrypted, (await db.verify()).ok]).toEqual([true, true, true]);
  await db.close();
  for (const stored of [path, file])
    expect(wordsFoundIn(stored, [...secrets, status.space])).toEqual([]);

  await expect(open(path)).rejects.toMatchObject(failure('PASSPHRASE', 'is encrypted'));
  await expect(open(path, { passphrase: 'wrong' })).rejects.toMatchObject(
    failure('PASSPHRASE', 'does not open'),
  );
  await expect(
    restore(place.path('b'), file, { name: 'b', passphrase: 'wrong' }),
  ).rejects.toMatchObject(failure('PASSPHRASE'));
  const again = place.keep(await open(path, { passphrase: passphrase.normalize('NFD') }));
  const restored = place.keep(await restore(place.path('b'), file, { name: 'b', passphrase }));
  for (const one of [again, restored])
    expect(await one.status()).toMatchObject({ digest, encrypted: true });
});

test('a passphrase is put on, changed and taken off, and a copy stays a copy', {
  tags: 'slow',
}, async () => {
  const place = workspace();
  const [desk, van] = await place.space(['clinic-desk', 'van']);
  const { id } = await desk.put('patient/1', 'diabetes');
  await desk.close();
  const path = place.path('clinic-desk');
  await expect(open(path, { passphrase })).rejects.toMatchObject(
    failure('PASSPHRASE', 'is not encrypted'),
  );
  await changePassphrase(path, { newPassphrase: 'first' });
  expect(wordsFoundIn(path, secrets)).toEqual([]);
  cpSync(path, place.path('copy'), { recursive: true });
  await expect(
    changePassphrase(place.path('copy'), { passphrase: 'first', newPassphrase: 'x' }),
  ).rejects.toMatchObject(failure('COPIED'));
  await changePassphrase(path, { passphrase: 'first', newPassphrase: passphrase });
  await expect(open(path, { passphrase: 'first' })).rejects.toMatchObject(failure('PASSPHRASE'));
  await changePassphrase(path, { passphrase, newPassphrase: null });
  expect(readdirSync(path).filter((name) => name.startsWith('store'))).toHaveLength(1);
  const back = await place.open('clinic-desk');
  await settle(back, van);
  expect((await back.receipt(id))?.status).toBe('committed');
});

test('a repair and a recovery keep the pending writes, and the encryption', {
  tags: 'slow',
}, async () => {
  const place = workspace();
  const desk = await place.create('desk');
  const path = place.path('van');
  await serving(desk, async (address) => {
    const van = await join(path, await desk.invite(), address, { name: 'van', passphrase });
    await van.put('patient/1', 'diabetes');
    await van.close();
    expect(await repair(path, address, { passphrase })).toMatchObject({ formerName: undefined });
  });
  await recover(path, { confirm: true, passphrase });
  expect(wordsFoundIn(path, secrets)).toEqual([]);
  expect(await place.keep(await open(path, { passphrase })).committed.get('patient/1')).toBe(
    'diabetes',
  );
});

test('across many pages it is the same sorted map as a plain store, and an altered page is damage', async () => {
  const random = new Random(1);
  const [plain, medium, key] = [new MemoryStore(), new MemoryStore(), random.bytes(32)];
  let store = await EncryptedStore.open(medium, key);
  const someKey = () => `k${random.integer(0, 2_000)}`;
  const read = async (
    rows: MemoryStore | Pick<EncryptedStore, 'get' | 'page'>,
    scan: { gte: string; lt: string; reverse: boolean },
  ) =>
    (await collect(pagesOf(rows, scan)))
      .flat()
      .map(([name, value]) => `${name} ${Buffer.from(value).toString('hex')}`)
      .join();
  for (let round = 0; round < 60; round++) {
    const before = [await plain.snapshot(), await store.snapshot()] as const;
    const keeps = round % 20 < 12 ? 0.8 : 0.02;
    const batch = new Map(
      Array.from({ length: 700 }, () => [
        someKey(),
        random.chance(keeps) ? random.bytes(random.pick([0, 9, 200, 600])) : null,
      ]),
    );
    await Promise.all([plain.write(batch), store.write(batch)]);
    if (round % 7 === 0) store = await EncryptedStore.open(medium, key);
    const [gte = '', lt = ''] = [someKey(), someKey()].sort();
    for (const [model, rows] of [before, [plain, store] as const]) {
      const scan = { gte, lt, reverse: random.chance(0.5) };
      expect(await read(rows, scan)).toBe(await read(model, scan));
      expect(await rows.get(gte)).toSatisfy(
        (found) =>
          String(found && [...found]) === String(model.get(gte) && [...(model.get(gte) ?? [])]),
      );
    }
  }
  const [[row] = ['']] = await medium.page({ gte: 'p', lt: 'q', reverse: false }, 1);
  await medium.write([[row, new Uint8Array(100)]]);
  await expect(
    read(await EncryptedStore.open(medium, key), { gte: 'A', lt: 'z', reverse: false }),
  ).rejects.toMatchObject(failure('DAMAGED'));
  expect((await EncryptedStore.salvage(medium, key)).isWhole).toBe(false);
});
