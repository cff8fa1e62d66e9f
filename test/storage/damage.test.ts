// A few kinds of damage. test/system/storage/damage.test.ts tries each kind at many places.
import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { encodeValue } from '../../src/machine/value.ts';
import { injuries, tryInjuries } from '../support/damage.ts';
import { converge, exchange, type Member, memorySpace } from '../support/memory-space.ts';
import { collect, failure, workspace } from '../support/spaces.ts';

test('a flipped byte in any of the files is harmless or reported, and a repair mends it', {
  tags: 'slow',
}, async () => {
  const endings = await tryInjuries(
    injuries.filter(({ harm }) => harm === 'flip'),
    'quick',
  );
  expect(endings).toContain('renamed');
});

test('a damaged key does not read as absent, and the rest can still be read', async () => {
  const here = workspace();
  const a = await here.create('a');
  await a.submit({
    then: ['a', 'm', 'm-unique-key', 'p', 'z'].map((put) => ({ put, value: randomBytes(5_000) })),
  });
  await a.compact();
  await a.close();
  const table = here.path(
    `a/store/${readdirSync(here.path('a/store')).find((name) => name.endsWith('.ldb'))}`,
  );
  const bytes = readFileSync(table);
  bytes.write('U', bytes.lastIndexOf('unique-key'));
  writeFileSync(table, bytes);

  const damaged = await here.open('a');
  await expect(damaged.get('m-unique-key')).rejects.toMatchObject(
    failure('DAMAGED', 'quorate repair'),
  );
  await expect(collect(damaged.list({ limit: 3 }))).rejects.toMatchObject(failure('DAMAGED'));
  expect(await damaged.get('z')).toHaveLength(5_000);
  await expect(damaged.put('k', 1)).rejects.toMatchObject(failure('DAMAGED', 'checksums'));
});

test('verify finds damage that happens while the replica is open', async () => {
  const here = workspace();
  const a = await here.create('a');
  await a.compact();
  const name = readdirSync(here.path('a/store')).find((entry) => entry.endsWith('.ldb'));
  const table = here.path(`a/store/${name}`);
  const bytes = readFileSync(table);
  writeFileSync(table, bytes.with(-50, Number(bytes.at(-50)) ^ 1), { flag: 'r+' });
  expect(await a.verify()).toMatchObject({
    ok: false,
    problems: [expect.stringContaining(`${name}`)],
  });
});

test('a wrong value that no checksum shows is kept out of backups and snapshots, and a sync reports it', async () => {
  const [a, b, c] = (await memorySpace([5, 1, 1])) as [Member, Member, Member];
  await a.db.put('n', 1);
  await converge([a, b]);
  await b.parts.store.write(new Map([['dn', encodeValue(7)]]));
  await b.db.compact();
  expect((await b.db.verify()).problems).toEqual([expect.stringContaining('digest')]);
  await expect(b.db.backup(workspace().path('backup'))).rejects.toMatchObject(
    failure('DAMAGED', 'digest'),
  );
  await expect(exchange(c, b)).rejects.toThrow('does not match its own digest');
  expect(await c.db.get('n')).toBeUndefined();

  await a.db.add('n', 1);
  await expect(converge([a, b])).rejects.toMatchObject(failure('DIVERGED', 'quorate verify'));
});
