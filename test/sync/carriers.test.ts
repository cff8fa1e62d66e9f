import { mkdirSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import type { Database } from '../../src/index.ts';
import { goRound, startRelay, startS3, wordsFoundIn } from '../support/carriers.ts';
import { eventually } from '../support/http.ts';
import { dataOf, workspace } from '../support/spaces.ts';

const mailboxes = {
  folder: async (path: string) => ({ address: pathToFileURL(path).href, s3: undefined }),
  bucket: async (path: string) => ({ address: 's3://stock/a/b', s3: await startS3(path) }),
  relay: async (path: string) => ({
    address: await (await startRelay(path)).admit('all'),
    s3: undefined,
  }),
};

const routes: Record<string, (path: string) => Promise<(db: Database) => Promise<unknown>>> = {
  async bundles(path) {
    mkdirSync(path);
    const files: string[] = [];
    return async (db) => {
      if (files.length > 0) await db.readBundle(files.at(-1) as string);
      files.push((await db.writeBundle(`${path}/${files.length}`)).file);
    };
  },
};
for (const [name, start] of Object.entries(mailboxes))
  routes[name] = async (path) => {
    const { address, s3 } = await start(path);
    return (db) => db.sync(address, { s3 });
  };

test.each(Object.keys(routes))(
  'three that never meet again agree by %s alone, which learns nothing',
  { tags: 'slow' },
  async (route) => {
    const place = workspace();
    const desk = await place.create('front-desk');
    // So the van has never heard of the shop.
    const members = [
      desk,
      await place.join('delivery-van', desk),
      await place.join('corner-shop', desk),
    ];
    const step = await routes[route]?.(place.path('carrier'));
    const claims = await Promise.all(
      members.map((db) => db.put('seat/twelve', `guest of ${db.name}`, { ifAbsent: true })),
    );
    await members[1]?.put('inventory/gauze', 'plenty in store');
    await goRound(members.toReversed(), step as (db: Database) => Promise<unknown>);

    expect(claims.map(({ status }) => status).sort()).toEqual([
      'committed',
      'rejected',
      'rejected',
    ]);
    expect(await dataOf(desk)).toEqual({
      'inventory/gauze': 'plenty in store',
      'seat/twelve': expect.stringContaining('guest of'),
    });
    const { members: listed } = await desk.members.list();
    const secrets = [
      'seat/twelve',
      'inventory',
      'plenty in store',
      'guest of',
      ...listed.flatMap(({ name, id }) => [name, id]),
    ];
    expect(wordsFoundIn(place.path('carrier'), secrets)).toEqual([]);
    expect(wordsFoundIn(place.path('front-desk'), secrets)).toContain('front-desk');
  },
);

test.each(Object.entries(mailboxes))(
  'a %s serves as a standing peer',
  { tags: 'slow' },
  async (_, start) => {
    const place = workspace();
    const [desk, van] = await place.space(['desk', 'van']);
    const { address, s3 } = await start(place.path('carrier'));
    const receipt = await van.put('k', 1);
    const connections = [desk, van].map((db) => db.connect(address, { s3 }));
    expect(await receipt.outcome).toEqual({ status: 'committed' });
    await eventually(() =>
      expect(connections.map(({ connected }) => connected)).toEqual([true, true]),
    );
    expect(connections[0]?.address).not.toContain('qrl_');
    await Promise.all(connections.map((connection) => connection.close()));
  },
);
