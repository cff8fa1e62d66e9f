import * as v from 'valibot';
import { describe, expect, expectTypeOf, test, vi } from 'vitest';
import { z } from 'zod';
import { type Database, type Page, ValidationError } from '../../src/index.ts';
import { collect, failure, settle, sync, workspace } from '../support/spaces.ts';

const user = z.object({
  email: z.string().trim().toLowerCase(),
  age: z.number().int().min(0).optional(),
  address: z.object({ city: z.string(), street: z.string().optional() }).optional(),
});

const usersOf = (db: Database) =>
  db.collection('users', {
    schema: user,
    indexes: {
      email: { fields: 'email', unique: true },
      age: 'age',
      place: ['address.city', 'age'],
    },
  });

const ids = ({ items }: Page<unknown>) => items.map(({ id }) => id);

describe('a schema', () => {
  test('types documents, stores what it makes of them, and names each fault', async () => {
    const users = await usersOf(await workspace().create('a'));
    await users.put('ada', { email: ' Ada@Example.org ' });
    expectTypeOf(await users.get('ada')).toEqualTypeOf<z.output<typeof user> | undefined>();
    expect(await users.get('ada')).toEqual({ email: 'ada@example.org' });

    const refusal = await users
      .put('bob', { email: 7, address: {} } as never)
      .catch((error) => error);
    expect(refusal).toBeInstanceOf(ValidationError);
    expect(refusal).toMatchObject(failure('INVALID_INPUT', 'address.city: '));
    expect(refusal.issues.map(({ path }: { path: string }) => path)).toEqual([
      'email',
      'address.city',
    ]);
    expect(await users.get('bob')).toBeUndefined();
  });

  test('may be of another library, and asynchronous', async () => {
    const isFree = v.checkAsync(async (name: string) => name !== 'root', 'is reserved');
    const schema = v.objectAsync({ name: v.pipeAsync(v.string(), isFree) });
    const logins = await (await workspace().create('a')).collection('logins', { schema });
    await logins.put('1', { name: 'ada' });
    await expect(logins.put('2', { name: 'root' })).rejects.toThrow('name: is reserved');
    expect(ids(await logins.query())).toEqual(['1']);
  });

  test('judges a patch by the document that it would make', async () => {
    const users = await usersOf(await workspace().create('a'));
    await users.put('ada', { email: 'a@x', age: 36 });
    await users.patch('ada', { email: 'ADA@X', age: undefined });
    expect(await users.get('ada')).toEqual({ email: 'ada@x' });
    await expect(users.patch('ada', { email: undefined })).rejects.toThrow(ValidationError);
    await expect(users.patch('nobody', { age: 1 })).rejects.toMatchObject(
      failure('REJECTED', 'absent'),
    );
  });
});

describe('a unique index', () => {
  test('commits exactly one of two offline sign-ups with one address', async () => {
    const [a, b, c] = await workspace().space(['a', 'b', 'c']);
    const [onA, onB] = [await usersOf(a), await usersOf(b)];
    const receipts = [
      await onA.put('ada', { email: 'x@y' }),
      await onB.put('bob', { email: 'X@Y' }),
    ];
    expect(receipts.map(({ status }) => status)).toEqual(['tentative', 'tentative']);
    await settle(a, b, c);
    expect(receipts.map(({ status }) => status).sort()).toEqual(['committed', 'rejected']);
    expect(receipts.find(({ reason }) => reason)?.reason).toMatch(
      /^"users\/\w+" must have a unique "email", but "users\/\w+" has "x@y"$/,
    );
    // This one never declared it, and writes no collection.
    expect(await collect(c.committed.list())).toHaveLength(1);
    await expect(c.put('users/eve', { email: 'x@y' })).rejects.toMatchObject(
      failure('REJECTED', 'unique'),
    );
  });

  test('lets two documents swap, and frees the value of one that is deleted', async () => {
    const db = await workspace().create('a');
    const users = await usersOf(db);
    await Promise.all([users.put('1', { email: 'p' }), users.put('2', { email: 'q' })]);
    await db.transact((tx) => {
      tx.patch(users.keyOf('1'), { email: 'q' });
      tx.patch(users.keyOf('2'), { email: 'p' });
    });
    expect(ids(await users.query({ index: 'email' }))).toEqual(['2', '1']);
    await users.delete('1');
    await users.put('3', { email: 'q' });
    expect(ids(await users.query({ index: 'email', equals: 'q' }))).toEqual(['3']);
  });

  test('is not declared over duplicates, and says which they are', async () => {
    const db = await workspace().create('a');
    for (const id of ['1', '2']) await db.put(`users/${id}`, { email: 'same' });
    await expect(usersOf(db)).rejects.toMatchObject(
      failure('REJECTED', '"users/2" must have a unique "email", but "users/1" has "same"'),
    );
    await db.delete('users/1');
    expect(ids(await (await usersOf(db)).query({ index: 'email' }))).toEqual(['2']);
  });
});

test('offline patches to different fields both survive, and a patch does not revive a document', async () => {
  const [a, b] = await workspace().space(['a', 'b']);
  const [onA, onB] = [await usersOf(a), await usersOf(b)];
  await onA.put('ada', { email: 'a@x', address: { city: 'Leith', street: 'Shore' } });
  await onA.put('bob', { email: 'b@x' });
  await settle(a, b);
  await onA.delete('bob');
  await onA.patch('ada', { age: 36, address: { street: undefined } });
  await onB.patch('ada', { address: { city: 'Perth' } });
  const late = await onB.patch('bob', { age: 1 });
  await settle(a, b);
  expect((await onB.committed.query()).items).toEqual([
    { id: 'ada', value: { email: 'a@x', age: 36, address: { city: 'Perth' } }, committed: true },
  ]);
  expect(late.reason).toBe('patching "users/bob" needs an object, but it is absent');
  expect(await collect(b.rejections())).toMatchObject([
    { transaction: { then: [{ patch: 'users/bob', set: { age: 1 } }] } },
  ]);
});

test('a patch keeps `__proto__` an ordinary field, and takes paths as JSON', async () => {
  const db = await workspace().create('a');
  await db.put('k', { a: { b: 1, c: 2 }, 'x.y': 3, when: new Date(0) });
  const set = JSON.parse('{"__proto__": {"polluted": true}}');
  await db.submit({ then: [{ patch: 'k', set, unset: ['a.b', ['x.y'], 'no.such'] }] });
  expect(Object.entries((await db.get('k')) as object)).toEqual([
    ['a', { c: 2 }],
    ['when', new Date(0)],
    ['__proto__', { polluted: true }],
  ]);
  expect('polluted' in {}).toBe(false);
});

describe('a query', () => {
  async function people() {
    const users = await usersOf(await workspace().create('a'));
    const rows = [
      ['a', 30, 'Ayr'],
      ['b', 9, 'Ayr'],
      ['c', 30, 'Perth'],
      ['d', 100, 'Ayr'],
      ['e'],
    ] as const;
    for (const [id, age, city] of rows)
      await users.put(id, { email: `${id}@x`, age, address: city && { city } });
    return users;
  }

  test('finds ranges of one field and of several', async () => {
    const users = await people();
    const found = async (query: Parameters<typeof users.query>[0]) =>
      ids(await users.query(query)).join('');
    expect(await found({ index: 'age' })).toBe('bacd');
    expect(await found({ index: 'age', gt: 9, lte: 30 })).toBe('ac');
    expect(await found({ index: 'age', gte: 30, reverse: true })).toBe('dca');
    expect(await found({ index: 'age', gte: '' })).toBe('');
    expect(await found({ index: 'place', equals: 'Ayr', lt: 100 })).toBe('ba');
    expect(await found({ index: 'place', equals: ['Ayr', 30] })).toBe('a');
    expect(await found({ index: 'place', prefix: 'Pe' })).toBe('c');
    expect(await found({ gt: 'b', filter: ({ age }) => age !== 100 })).toBe('ce');
  });

  test('goes on from its cursor, even if that document has gone', async () => {
    const users = await people();
    const first = await users.query({ index: 'age', limit: 2 });
    await users.delete('a');
    const second = await users.query({ index: 'age', limit: 2, after: first.next });
    expect([ids(first), ids(second), second.next]).toEqual([['b', 'a'], ['c', 'd'], undefined]);
  });

  test.each([
    [{ index: 'height' }, 'no index'],
    [{ index: 'age', equals: undefined }, '"equals" is undefined'],
    [{ index: 'age', equals: null }, '"equals" must be'],
    [{ index: 'age', equals: 1, gt: 2 }, 'more fields'],
    [{ index: 'age', prefix: 1 }, '"prefix" must be'],
    [{ after: '!' }, '"after" must be'],
    [{ limit: -1 }, '"limit" must be'],
    [{ where: {} }, 'cannot have "where"'],
    [{ filter: 'age' }, 'must be a function'],
  ])('refuses %j', async (query, words) => {
    const users = await usersOf(await workspace().create('a'));
    await expect(users.query(query as never)).rejects.toMatchObject(
      failure('INVALID_INPUT', words),
    );
  });
});

test('an index over many documents is built and dropped in steps, and travels in a snapshot', {
  tags: 'slow',
}, async () => {
  const here = workspace();
  const a = await here.create('a');
  const then = Array.from({ length: 2_500 }, (_, n) => ({
    put: `parts/${n}`,
    value: { size: n % 50 },
  }));
  await a.submit({ then });
  const declared = { indexes: { size: 'size' } };
  await a.collection('parts', declared);
  expect((await collect(a.log())).length).toBe(1 + 3);
  await a.compact();

  const reader = await here.join('b', a, { weight: 0, role: 'reader' });
  const parts = await reader.collection('parts', {
    indexes: { size: 'size', other: ['size', 'size'] },
  });
  for (const index of ['size', 'other'] as const)
    expect((await parts.query({ index, equals: 7 })).items).toHaveLength(50);
  const [index] = await reader.indexes.list();
  expect(index).toEqual({ prefix: 'parts/', fields: ['size'], unique: false, state: 'built' });
  const withIndex = await reader.verify();

  await a.indexes.drop(index as NonNullable<typeof index>);
  await sync(reader, a);
  expect(await reader.indexes.list()).toEqual([]);
  expect(withIndex.ok).toBe(true);
  expect(withIndex.rows - (await reader.verify()).rows).toBeGreaterThan(2_400);
});

test('a value too long for its index is rejected, and an index is alone in its transaction', async () => {
  const db = await workspace().create('a');
  const users = await usersOf(db);
  await expect(users.put('1', { email: 'x'.repeat(3_000) })).rejects.toThrow(
    'more than 2 KiB in "email"',
  );
  const then = [{ index: { prefix: 'p/', fields: ['f'] } }, { delete: 'k' }];
  await expect(db.submit({ then })).rejects.toThrow('must be alone');
});

describe('a live query', () => {
  test('shows a row turn final in one view, and appear in the other', async () => {
    const [a, b] = await workspace().space(['a', 'b']);
    const users = await usersOf(a);
    const seen = { tentative: [] as string[], committed: [] as string[] };
    for (const [view, log] of [
      [users, seen.tentative],
      [users.committed, seen.committed],
    ] as const)
      view.live({ index: 'age', gte: 18 }).subscribe(({ page, error }) => {
        if (!error) log.push(`${page?.items.map(({ id, committed }) => `${id} ${committed}`)}`);
      });
    await vi.waitFor(() => expect(seen).toEqual({ tentative: [''], committed: [''] }));
    await users.put('kid', { email: 'k@x', age: 5 });
    await users.put('ada', { email: 'a@x', age: 36 });
    await vi.waitFor(() => expect(seen.tentative).toHaveLength(2));
    await settle(a, b);
    await vi.waitFor(() =>
      expect(seen).toEqual({
        tentative: ['', 'ada false', 'ada true'],
        committed: ['', 'ada true'],
      }),
    );
  });

  test('is a loop that ends with its signal or the replica, and throws what its filter does', async () => {
    const db = await workspace().create('a');
    const users = await usersOf(db);
    const stop = new AbortController();
    for await (const { items } of users.live({ signal: stop.signal })) {
      if (items.length === 3) stop.abort();
      else await users.put(`${items.length}`, { email: `${items.length}` });
    }
    await expect(collect(users.live({ filter: () => JSON.parse('{') }))).rejects.toThrow(
      SyntaxError,
    );
    const counts = [];
    for await (const { items } of users.live()) {
      counts.push(items.length);
      await db.close();
    }
    expect(counts).toEqual([3]);
  });
});

test('a snapshot holds one moment until it is closed', async () => {
  const db = await workspace().create('a');
  await db.put('k', 1);
  const snapshot = db.snapshot();
  await db.put('k', 2);
  expect([await snapshot.get('k'), await collect(snapshot.list())]).toEqual([
    1,
    [{ key: 'k', value: 1, committed: true }],
  ]);
  snapshot.close();
  await expect(snapshot.get('k')).rejects.toMatchObject(failure('CLOSED', 'snapshot'));
});

describe('writes that overlap', () => {
  test('keep their order, are validated, and are finished by close', async () => {
    const { create, open } = workspace();
    const db = await create('a');
    const users = await usersOf(db);
    const [, invalid] = await Promise.allSettled([
      users.put('ada', { email: 'a@x', age: 1 }),
      users.patch('ada', { age: 'old' } as never),
      users.patch('ada', { age: 2 }),
      users.put('ada', { email: 'a@x', age: 3 }),
    ]);
    expect(invalid).toMatchObject({ reason: failure('INVALID_INPUT', 'age') });
    expect(await users.get('ada')).toEqual({ email: 'a@x', age: 3 });
    await Promise.all([users.patch('ada', { age: 4 }), db.close()]);
    expect(await (await open('a')).get('users/ada')).toEqual({ email: 'a@x', age: 4 });
  });
});

test('a patch stores what was validated: defaults and derived fields, and nothing else', async () => {
  const db = await workspace().create('a');
  const schema = z
    .object({
      email: z.string(),
      place: z.object({ city: z.string(), country: z.string().default('UK') }).optional(),
      settings: z.record(z.string(), z.number()).default({}),
    })
    .transform((document) => ({ ...document, login: document.email.toLowerCase() }));
  const people = await db.collection('people', { schema });
  await db.put('people/1', { email: 'A', login: 'a', nick: 'x', settings: { zoom: 2 } });
  const changes = { email: 'B', nick: 'y', place: { city: 'Leith' }, settings: undefined };
  await people.patch('1', changes as never);
  expect(await people.get('1')).toEqual({
    email: 'B',
    login: 'b',
    nick: 'x',
    place: { city: 'Leith', country: 'UK' },
    settings: {},
  });
});

test('an index that is submitted as JSON is built whole, or not at all', {
  tags: 'slow',
}, async () => {
  const db = await workspace().create('a');
  const then = Array.from({ length: 2_500 }, (_, n) => ({ put: `u/${1000 + n}`, value: { n } }));
  await db.submit({ then });
  const declare = { then: [{ index: { prefix: 'u/', fields: ['n'], unique: true } }] };
  await db.put('u/twin', { n: 5 });
  await expect(db.submit(declare)).rejects.toMatchObject(failure('REJECTED', 'cannot build'));
  expect(await db.indexes.list()).toEqual([]);
  await db.delete('u/twin');
  await db.submit(declare);
  await expect(db.put('u/twin', { n: 2_400 })).rejects.toMatchObject(failure('REJECTED', 'unique'));
});

test('a live query that is used again starts from the present', async () => {
  const notes = await (await workspace().create('a')).collection('notes');
  const live = notes.live();
  const first = async () => {
    for await (const { items } of live) return items[0]?.value;
    return undefined;
  };
  await notes.put('1', { n: 1 });
  expect(await first()).toEqual({ n: 1 });
  await notes.put('1', { n: 2 });
  expect(await first()).toEqual({ n: 2 });
});
