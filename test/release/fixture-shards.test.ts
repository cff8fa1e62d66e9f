// Shards as an earlier version stored them, half way through their work. See test/fixtures/format-1/README.md.
import { cpSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { moved, open } from '../../src/index.ts';
import { openShards } from '../../src/shards/index.ts';
import { eventually } from '../support/shards.ts';
import { collect, dataOf, workspace } from '../support/spaces.ts';

test(
  'shards in format 1 open, and finish the moves and transactions that were under way',
  { tags: 'slow' },
  async () => {
    const here = workspace();
    cpSync(new URL('../fixtures/format-1/shards', import.meta.url), here.root, { recursive: true });
    const opened = async (name: string, passphrase?: string) => {
      await moved(here.path(name), { passphrase });
      return here.keep(await open(here.path(name), { passphrase }));
    };
    const a = await opened('a');
    const others = [await opened('b', 'test passphrase'), await opened('c'), await opened('d')];
    const shards = await openShards(a);
    expect(await shards.list()).toMatchObject({
      epoch: 3,
      change: { epoch: 4, from: 'shop', to: 'bank', stage: 'moving' },
      queued: 1,
    });

    const { address } = await a.listen({ port: 0 });
    for (const db of others) db.connect(address);
    const session = a.session({ token: readFileSync(here.path('session.token'), 'utf8') });
    expect(await session.get('shop/cart')).toBe('b');
    await eventually(async () => {
      const { change, queued, shards: all } = await shards.list();
      expect([change, queued]).toEqual([undefined, 0]);
      expect(all.map(({ name, prefixes, following }) => [name, prefixes, following])).toEqual([
        ['root', [''], []],
        ['shop', ['shop/', 'top'], []],
        ['bank', ['bank/', 'shop/stock/'], ['bank/']],
      ]);
    }, 50_000);

    // The first id was used two owners ago.
    expect((await a.add('shop/stock/gauze', 1, { id: 'once' })).status).toBe('committed');
    await eventually(async () =>
      expect(await dataOf(a)).toEqual({
        'bank/1': 70,
        'bank/2': 100,
        'bank/count': 1,
        'bank/note': 'b',
        note: 'b',
        'shop/cart': 'b',
        'shop/sold': 101,
        'shop/stock/gauze': 111,
        'shop/till/1': 130,
        'shop/till/2': 100,
        top: 100,
      }),
    );
    for (const db of [a, ...others]) {
      expect(await collect(db.rejections())).toEqual([]);
      expect((await db.verify()).problems).toEqual([]);
    }
  },
  120_000,
);
