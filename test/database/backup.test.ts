// Backups and copies: neither may ever act as the original.
import {
  cpSync,
  existsSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { describe, expect, test } from 'vitest';
import { moved, rejoin, restore } from '../../src/index.ts';
import { dataOf, failure, settle, sync, weightsAt, workspace } from '../support/spaces.ts';

describe('a backup', () => {
  test('taken under load holds one moment', async () => {
    const here = workspace();
    const a = await here.create('a');
    await a.put('m', new Uint8Array(1 << 20));
    const transfer = () =>
      a.submit({
        then: [
          { add: 'a', by: 1 },
          { add: 'z', by: -1 },
        ],
      });
    await transfer();
    let isDone = false;
    const backingUp = a.backup(here.path('backup')).finally(() => {
      isDone = true;
    });
    while (!isDone) await transfer();
    const { size, mode } = statSync(here.path('backup'));
    expect([await backingUp, mode & 0o077]).toMatchObject([{ bytes: size, keys: 3 }, 0]);
    const restored = here.keep(await restore(here.path('r'), here.path('backup'), { name: 'r' }));
    expect(await restored.get('z')).toBe(-Number(await restored.get('a')));
    expect(await restored.verify()).toMatchObject({ ok: true, keys: 3 });
  });

  test('restored twice beside the original gives two members without weight, and each write applies once', {
    tags: 'slow',
  }, async () => {
    const here = workspace();
    const [a, b] = await here.space(['a', 'b']);
    const pending = await b.add('n', 1);
    await b.backup(here.path('backup'));
    await b.add('n', 10);
    const restoreIn = async (directory: string) =>
      here.keep(await restore(here.path(directory), here.path('backup'), { name: 'new' }));
    const [first, second] = [await restoreIn('first'), await restoreIn('second')];
    await first.add('n', 100);
    await second.add('n', 1_000);
    await sync(first, a);
    expect((await first.receipt(pending.id))?.status).toBe('tentative');
    await settle(a, b, first, second);
    for (const db of [a, b, first, second]) expect(await dataOf(db)).toEqual({ n: 1_111 });
    expect(await weightsAt(a)).toEqual({ a: 1, b: 1, new: 0, 'new~2': 0 });
  });

  test('that is cut short, altered or something else is refused, and leaves nothing behind', async () => {
    const here = workspace();
    const a = await here.create('a');
    const file = here.path('backup');
    await a.backup(file);
    const whole = readFileSync(file);
    const spoilt = [
      [whole.subarray(0, -1), 'cut short'],
      [whole.subarray(0, -36), 'cut short'],
      [whole.with(200, Number(whole[200]) ^ 1), 'damaged'],
      ['', 'not a backup'],
      ['name,seat\n', 'not a backup'],
    ] as const;
    for (const [bytes, words] of spoilt) {
      writeFileSync(file, bytes);
      await expect(restore(here.path('r'), file, { name: 'r' })).rejects.toMatchObject(
        failure('INVALID_INPUT', words),
      );
      expect(existsSync(here.path('r'))).toBe(false);
    }
    await expect(a.backup(file)).rejects.toMatchObject(failure('INVALID_INPUT', 'is not a backup'));
    await a.backup(here.path('good'));
    await expect(restore(here.root, here.path('good'), { name: 'r' })).rejects.toMatchObject(
      failure('DIRECTORY_IN_USE'),
    );
  });
});

describe('a copied directory', () => {
  test('can only be read until it rejoins, with its pending writes', async () => {
    const here = workspace();
    const [a, b] = await here.space(['a', 'b']);
    await b.add('n', 1);
    await b.close();
    cpSync(here.path('b'), here.path('copy'), { recursive: true, preserveTimestamps: true });
    const copy = await here.open('copy');
    expect(await copy.get('n')).toBe(1);
    const attempts = [
      () => copy.put('k', 1),
      () => copy.invite(),
      () => copy.members.lend('a'),
      () => copy.listen({ port: 0 }),
      () => sync(copy, a),
    ];
    for (const attempt of attempts)
      await expect(attempt()).rejects.toMatchObject(failure('COPIED', 'quorate rejoin'));
    await copy.close();

    await expect(rejoin(here.path('b'), { name: 'x' })).rejects.toMatchObject(
      failure('INVALID_INPUT', 'is no copy'),
    );
    const [twin, original] = [
      here.keep(await rejoin(here.path('copy'), { name: 'twin' })),
      await here.open('b'),
    ];
    await twin.add('n', 10);
    await original.add('n', 100);
    await settle(twin, a, original);
    expect([await dataOf(twin), await weightsAt(a)]).toEqual([{ n: 111 }, { a: 1, b: 1, twin: 0 }]);
  });

  test('keeps its seat once it is declared moved, and a renamed one needs no step', async () => {
    const here = workspace();
    const [a, b] = await here.space(['a', 'b']);
    await Promise.all([a.close(), b.close()]);
    renameSync(here.path('a'), here.path('renamed'));
    cpSync(here.path('b'), here.path('moved'), { recursive: true });
    rmSync(here.path('b'), { recursive: true });
    await moved(here.path('moved'));
    const [renamed, arrived] = [await here.open('renamed'), await here.open('moved')];
    await arrived.put('k', 1);
    await sync(arrived, renamed);
    expect([arrived.name, await dataOf(renamed)]).toEqual(['b', { k: 1 }]);
  });

  test('without its store cannot rejoin', async () => {
    const here = workspace();
    await (await here.create('a')).close();
    cpSync(here.path('a'), here.path('copy'), {
      recursive: true,
      filter: (path) => !path.endsWith('store'),
    });
    const key = readFileSync(here.path('copy/identity.json'));
    await expect(rejoin(here.path('copy'), { name: 'x' })).rejects.toMatchObject(
      failure('NO_REPLICA', 'lost its store'),
    );
    expect(readFileSync(here.path('copy/identity.json'))).toEqual(key);
  });
});
