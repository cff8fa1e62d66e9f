import { describe, expect, test } from 'vitest';
import { type Database, limits, RejectedError, type Tx } from '../../src/index.ts';
import { collect, sync, workspace } from '../support/spaces.ts';

const keysOf = async (entries: AsyncIterable<{ key: unknown }>) =>
  (await collect(entries)).map(({ key }) => key);

async function pair() {
  const here = workspace();
  const [a, b] = await here.space(['a', 'b']);
  return { here, a, b };
}

describe('conditions', () => {
  test('a write that already fails here throws, and records nothing', async () => {
    const db = await workspace().create('a');
    await db.put('seat', 1);
    const before = await db.status();
    await expect(db.put('seat', 2, { ifAbsent: true })).rejects.toThrow(
      Object.assign(new RejectedError('"seat" must be absent, but it holds 1'), {
        reasonCode: 'must-be-absent',
        key: 'seat',
      }),
    );
    await expect(db.add('seat', -2, { min: 0 })).rejects.toThrow(
      'would give -1, below the minimum 0',
    );
    await expect(db.delete('seat', { ifEquals: 2 })).rejects.toThrow(
      'must equal 2, but it holds 1',
    );
    expect(await db.status()).toEqual(before);
  });

  test('a rejected write keeps its content and its reason, across a restart, until dismissed', async () => {
    const { here, a, b } = await pair();
    await a.put('stock', 5);
    await sync(a, b);
    const sale = (by: number) => ({
      then: [
        { put: `sale/${-by}`, value: new Date(0) },
        { add: 'stock', by, min: 0 },
      ],
    });
    const receipts = [await a.submit(sale(-3)), await b.submit(sale(-4))];
    await sync(a, b);
    const lost = receipts.findIndex(({ status }) => status === 'rejected');
    const { id } = receipts[lost] as { id: string };
    const loser = await here.reopen(lost === 0 ? a : b);
    const reason = `adding ${-3 - lost} to "stock" would give -2, below the minimum 0`;

    expect(await (await loser.receipt(id))?.outcome).toEqual({ status: 'rejected', reason });
    expect(await collect(loser.rejections())).toEqual([
      { id, reason, code: 'below-minimum', key: 'stock', slot: 4, transaction: sale(-3 - lost) },
    ]);
    expect(await keysOf(loser.list({ prefix: 'sale/' }))).toEqual([`sale/${4 - lost}`]);
    expect([await loser.dismiss(id), await loser.dismiss(id)]).toEqual([true, false]);
    expect(await collect(loser.rejections())).toEqual([]);
    expect((await loser.receipt(id))?.status).toBe('rejected');
  });

  test('the first branch that holds applies', async () => {
    const { a, b } = await pair();
    const book = (db: Database) =>
      db.submit({
        if: [{ key: 'room/1', absent: true }],
        then: [{ put: 'room/1', value: db.name }],
        else: { if: [{ key: 'room/2', absent: true }], then: [{ put: 'room/2', value: db.name }] },
      });
    const receipts = [await book(a), await book(b)];
    await sync(a, b);
    expect(await Promise.all(receipts.map(({ outcome }) => outcome))).toEqual(
      expect.arrayContaining([{ status: 'committed' }, { status: 'committed', alternative: 1 }]),
    );
    expect((await collect(a.list())).map(({ value }) => value).sort()).toEqual(['a', 'b']);
    await expect(book(a)).rejects.toThrow(
      /^"room\/1" must be absent.*; else "room\/2" must be absent/,
    );
  });

  test('comparing with what get gave is a condition even if the key was absent', async () => {
    const { a, b } = await pair();
    const receipts = await Promise.all(
      [a, b].map(async (db) => db.put('seat', db.name, { ifEquals: await db.get('seat') })),
    );
    await sync(a, b);
    expect(receipts.map(({ status }) => status).sort()).toEqual(['committed', 'rejected']);
  });

  test('equality ignores the order of fields', async () => {
    const db = await workspace().create('a');
    await db.put('k', { x: 1, y: [2n] });
    expect((await db.put('k', 'next', { ifEquals: { y: [2n], x: 1 } })).status).toBe('committed');
  });

  test('an addition never loses digits or lands on something that is no number', async () => {
    const db = await workspace().create('a');
    await db.put('n', Number.MAX_SAFE_INTEGER);
    await expect(db.add('n', 1)).rejects.toThrow('would lose digits');
    await db.add('n', 10n);
    expect(await db.get('n')).toBe(9007199254741001n);
    await db.put('text', '5');
    await expect(db.add('text', 1)).rejects.toThrow('needs a number, but it holds "5"');
  });
});

describe('ids', () => {
  test('one id applies once, on whichever replicas it is submitted', async () => {
    const { here, a, b } = await pair();
    const receipts = [
      await a.add('n', 1, { id: 'pay-1' }),
      await a.add('n', 1, { id: 'pay-1' }),
      await b.add('n', 1, { id: 'pay-1' }),
    ];
    await sync(a, b);
    expect(receipts.map((receipt) => receipt.toJSON())).toEqual(
      Array(3).fill({ id: 'pay-1', status: 'committed' }),
    );
    const again = await here.reopen(b);
    expect((await again.add('n', 1, { id: 'pay-1' })).status).toBe('committed');
    expect(await again.get('n')).toBe(1);
  });

  test('a retry of a conditional write gets its first receipt, not a failed condition', async () => {
    const { a } = await pair();
    await a.put('seat', 1, { ifAbsent: true, id: 'booking' });
    expect((await a.put('seat', 1, { ifAbsent: true, id: 'booking' })).status).toBe('tentative');
    expect((await a.status()).pending).toBe(1);
  });

  test('a tentative receipt is found after a restart, and settles', async () => {
    const { here, a, b } = await pair();
    const before = await a.put('k', 1);
    const reopened = await here.reopen(a);
    await expect(before.outcome).rejects.toMatchObject({ code: 'CLOSED' });
    const receipt = await reopened.receipt(before.id);
    expect(receipt?.status).toBe('tentative');
    expect(await b.receipt(before.id)).toBeUndefined();
    await sync(reopened, b);
    expect(await receipt?.outcome).toEqual({ status: 'committed' });
    expect(await b.receipt(before.id.replace(/0$/, '1'))).toBeUndefined();
  });
});

describe('transact', () => {
  async function race(
    body: (tx: Tx, name: string) => Promise<void>,
    seed: Record<string, unknown>,
  ) {
    const { a, b } = await pair();
    for (const [key, value] of Object.entries(seed)) await a.put(key, value);
    await sync(a, b);
    const receipts = await Promise.all([a, b].map((db) => db.transact((tx) => body(tx, db.name))));
    await sync(a, b);
    return {
      a,
      statuses: receipts.map(({ status }) => status).sort(),
      reason: receipts.find((r) => r.reason)?.reason,
    };
  }

  test('no write skew', async () => {
    const { statuses, reason } = await race(
      async (tx, name) => {
        if ((await tx.get('on-call/a')) && (await tx.get('on-call/b')))
          tx.put(`on-call/${name}`, false);
      },
      { 'on-call/a': true, 'on-call/b': true },
    );
    expect(statuses).toEqual(['committed', 'rejected']);
    expect(reason).toMatch(/^"on-call\/." must be as it was read, but it holds false$/);
  });

  test('no phantoms', async () => {
    const { a, statuses } = await race(
      async (tx, name) => {
        if ((await collect(tx.list({ prefix: 'guest/' }))).length < 2)
          tx.put(`guest/${name}`, true);
      },
      { 'guest/first': true },
    );
    expect(statuses).toEqual(['committed', 'rejected']);
    expect(await keysOf(a.list())).toHaveLength(2);
  });

  test.each([false, true])(
    'a listing depends only on the part that was read (reverse: %s)',
    async (reverse) => {
      const { statuses } = await race(
        async (tx, name) => {
          await collect(tx.list({ prefix: 'q/', limit: 1, reverse }));
          tx.put(`q/5${name}`, true);
          tx.add('count', 1);
        },
        { 'q/1': true, 'q/9': true },
      );
      expect(statuses).toEqual(['committed', 'committed']);
    },
  );

  test('reads see the transaction’s own writes', async () => {
    const db = await workspace().create('a');
    await Promise.all([db.put('a', 1), db.put('b', 2), db.put('c', 3)]);
    const { result } = await db.transact(async (tx) => {
      tx.delete('a');
      tx.add('b', 10);
      tx.put('d', 4);
      tx.add('d', 1);
      return [await tx.get('a'), await tx.get('b'), await collect(tx.list())];
    });
    const entries = [
      { key: 'b', value: 12 },
      { key: 'c', value: 3 },
      { key: 'd', value: 5 },
    ];
    expect(result).toEqual([undefined, 12, entries]);
    expect(await collect(db.list())).toMatchObject(entries);
  });

  test('many at once on one key all get through', async () => {
    const db = await workspace().create('a');
    await Promise.all(
      Array.from({ length: 100 }, () =>
        db.transact(async (tx) => tx.put('n', ((await tx.get<number>('n')) ?? 0) + 1)),
      ),
    );
    expect(await db.get('n')).toBe(100);
  });

  test('a function that throws, or breaks a limit, writes nothing and runs once', async () => {
    const db = await workspace().create('a');
    let runs = 0;
    let leaked: Tx | undefined;
    const failing = db.transact((tx) => {
      leaked = tx;
      tx.put('k', 1);
      throw new Error('no');
    });
    await expect(failing).rejects.toThrow('no');
    await expect(db.transact((tx) => tx.add('n', -++runs, { min: 0 }))).rejects.toBeInstanceOf(
      RejectedError,
    );
    expect([runs, await collect(db.list())]).toEqual([1, []]);
    expect(() => leaked?.put('k', 1)).toThrow('The transaction is over');
  });

  test('its puts and deletes take conditions too', async () => {
    const db = await workspace().create('a');
    await db.transact((tx) => tx.put('seat', 'ada', { ifAbsent: true }));
    await expect(db.transact((tx) => tx.put('seat', 'bob', { ifAbsent: true }))).rejects.toThrow(
      'must be absent',
    );
    await expect(db.transact((tx) => tx.delete('seat', { ifEquals: 'bob' }))).rejects.toThrow(
      'must equal "bob"',
    );
    const twice = (tx: Tx) => [1, 2].map((guest) => tx.put('other', guest, { ifAbsent: true }));
    await expect(db.transact(twice)).rejects.toThrow('already written that key');
    expect(await collect(db.list())).toMatchObject([{ key: 'seat', value: 'ada' }]);
  });

  test('closing the replica under it is reported as that', async () => {
    const db = await workspace().create('a');
    await expect(db.transact((tx) => db.close().then(() => tx.get('k')))).rejects.toMatchObject({
      code: 'CLOSED',
    });
  });

  test('a repeat under one id does not run the function again', async () => {
    const db = await workspace().create('a');
    let runs = 0;
    for (const _ of [1, 2]) await db.transact((tx) => tx.put('runs', ++runs), { id: 'once' });
    expect(runs).toBe(1);
  });
});

describe('bad input', () => {
  const put = { put: 'k', value: 1 };
  const nested = (depth: number): unknown => (depth === 0 ? 1 : [nested(depth - 1)]);
  const loop: Record<string, unknown> = { then: [] };
  loop.else = loop;

  test('is refused by name, and changes nothing', async () => {
    // biome-ignore lint/suspicious/noExplicitAny: these calls are wrong on purpose
    const db: any = await workspace().create('a');
    const cases: [() => Promise<unknown>, string, string][] = [
      [() => db.put('', 1), 'INVALID_INPUT', 'The key is empty'],
      [() => db.put(7, 1), 'INVALID_INPUT', 'must be text or bytes, not 7'],
      [() => db.put('\ud800', 1), 'INVALID_INPUT', 'surrogate'],
      [
        () => db.put('é'.repeat(limits.maxKeyBytes / 2 + 1), 1),
        'LIMIT_EXCEEDED',
        'longer than 4 KiB',
      ],
      [() => db.put('k', undefined), 'INVALID_INPUT', 'The value is missing'],
      [() => db.put('k', { a: [Number.NaN] }), 'INVALID_INPUT', 'NaN at a.0'],
      [() => db.put('k', Object.assign([], { toJSON() {} })), 'INVALID_INPUT', 'a toJSON method'],
      [() => db.put('k', new Map()), 'INVALID_INPUT', 'an instance of Map'],
      [() => db.put('k', nested(limits.maxNesting + 1)), 'LIMIT_EXCEEDED', 'nested more than 100'],
      [() => db.put('k', loop), 'LIMIT_EXCEEDED', 'contains itself'],
      [
        () => db.put('k', new Uint8Array(limits.maxValueBytes + 1)),
        'LIMIT_EXCEEDED',
        'larger than 4 MiB',
      ],
      [() => db.put('k', 1, { ifabsent: true }), 'INVALID_INPUT', 'cannot have "ifabsent"'],
      [() => db.put('k', 1, { id: '0123456789abcdef-1-0' }), 'INVALID_INPUT', 'choose another'],
      [() => db.add('k', '1'), 'INVALID_INPUT', '"by" must be a finite number'],
      [() => db.add('k', 1, { min: 2, max: 1 }), 'INVALID_INPUT', 'Swap them'],
      [() => db.submit([]), 'INVALID_INPUT', 'must be an object, not an array'],
      [() => db.submit({}), 'INVALID_INPUT', 'neither "if" nor "then"'],
      [() => db.submit({ then: put }), 'INVALID_INPUT', '"then" must be an array'],
      [() => db.submit({ iff: [], then: [put] }), 'INVALID_INPUT', 'cannot have "iff"'],
      [
        () => db.submit({ if: [{ key: 'k' }], then: [put] }),
        'INVALID_INPUT',
        'if[0] must be an object with exactly one of',
      ],
      [
        () => db.submit({ then: [put], else: { then: [put, { put: 'k' }] } }),
        'INVALID_INPUT',
        'else.then[1].value',
      ],
      [() => db.submit(loop), 'LIMIT_EXCEEDED', 'more than 100 branches'],
      [() => db.submit({ then: Array(100_001).fill(put) }), 'LIMIT_EXCEEDED', 'more than 100,000'],
      [
        () => db.submit({ then: Array(9).fill({ put: 'k', value: new Uint8Array(1 << 20) }) }),
        'LIMIT_EXCEEDED',
        'larger than 8 MiB',
      ],
      [() => collect(db.list({ limit: -1 })), 'INVALID_INPUT', '"limit" must be a whole number'],
      [() => db.invite({ weight: 1.5 }), 'INVALID_INPUT', '"weight" must be a whole number'],
      [() => db.sync('http://127.0.0.1:1'), 'INVALID_INPUT', 'such as ws://'],
      [() => db.put('k', 1, { signal: AbortSignal.abort() }), 'ABORTED', 'Aborted'],
    ];
    for (const [call, code, message] of cases) {
      await expect(call()).rejects.toMatchObject({
        code,
        message: expect.stringContaining(message),
      });
    }
    expect(await db.status()).toMatchObject({ slot: 0, pending: 0, keys: 0 });
  });

  test('what is just inside the limits is stored, and syncs', { tags: 'slow' }, async () => {
    const { a, b } = await pair();
    const key = 'k'.repeat(limits.maxKeyBytes);
    const value = new Uint8Array(limits.maxValueBytes).fill(7);
    await a.submit({
      then: [
        { put: key, value },
        { put: 'most', value: value.subarray(8_000) },
        { put: 'deep', value: nested(limits.maxNesting) },
      ],
    });
    await sync(a, b);
    expect(Buffer.compare((await b.committed.get<Uint8Array>(key)) as Uint8Array, value)).toBe(0);
    expect(await b.committed.get('deep')).toEqual(nested(limits.maxNesting));
  });

  test('__proto__ is ordinary data, as a key and as a field', async () => {
    const db = await workspace().create('a');
    const text = '{"__proto__":{"admin":true},"constructor":1}';
    await db.put('__proto__', { ...JSON.parse(text), at: new Date(0) });
    const value = (await db.get('__proto__')) as object;
    expect(Object.keys(value)).toEqual(['__proto__', 'constructor', 'at']);
    expect(Object.getPrototypeOf(value)).toBe(Object.prototype);
    expect(await db.get('constructor')).toBeUndefined();
  });
});
