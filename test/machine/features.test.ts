import { expect, test } from 'vitest';
import { controlKindIn } from '../../src/machine/controls.ts';
import { execute } from '../../src/machine/execute.ts';
import { features } from '../../src/machine/features/index.ts';
import { coreRows } from '../../src/machine/keys.ts';
import { converge, type Member, memorySpace } from '../support/memory-space.ts';
import { failure } from '../support/spaces.ts';

test('no two features share a kind of row, a mutation or a reason', () => {
  const rows = [...coreRows, ...features.flatMap((feature) => [...feature.rows])];
  const kinds = features.flatMap(({ mutations }) => Object.keys(mutations));
  const codes = features.flatMap(({ wording }) => Object.keys(wording));
  for (const names of [rows, kinds, codes]) expect(new Set(names).size).toBe(names.length);
  expect(rows.join('')).toMatch(/^[a-z]+$/);
});

test('an object that names several controls is taken for the same one as in the first release', () => {
  const kinds = `takeEscrow returnEscrow giveEscrow lease renew release expire
    define undefine call bound unbound allow gate`.split(/\s+/);
  const chosen = kinds.map((_, from) =>
    controlKindIn(Object.fromEntries(kinds.slice(from).map((kind) => [kind, 1])), 1),
  );
  expect(chosen).toEqual(kinds);
});

test('a lease or escrow takes only its own keys off the fast path', async () => {
  const [a] = (await memorySpace([1])) as [Member];
  const isFast = new Map<string, boolean>();
  const watching: typeof execute = (transaction, ...rest) => {
    const running = execute(transaction, ...rest);
    isFast.set(transaction.branches[0]?.mutations[0]?.key ?? '', !(running instanceof Promise));
    return running;
  };
  Object.assign(a.parts, { execute: watching });
  await a.restart();
  await a.db.put('stock', 9);
  await a.db.escrow.take('stock', 4);
  await a.db.leases.acquire('rooms/', { prefix: true, ttlMs: 600_000 });
  for (const key of ['stock', 'stocks', 'rooms', 'guests/1']) await a.db.put(key, 8);
  expect(['stock', 'stocks', 'rooms', 'guests/1'].map((key) => isFast.get(`d${key}`))).toEqual([
    false,
    true,
    true,
    true,
  ]);
  await expect(a.db.put('rooms/1', 1)).rejects.toMatchObject(failure('REJECTED', 'fence'));
});

test('a lease that arrives later takes a write that it covers out of the tentative view', async () => {
  const [a, b, c] = (await memorySpace([1, 1, 1, 1])) as [Member, Member, Member];
  // The catalog then already has what the second lease needs, and does not change.
  await a.db.submit({ then: [{ lease: 'other/', prefix: true, ttlMs: 600_000 }] });
  await converge([a, b, c]);
  await a.db.submit({ then: [{ lease: 'rooms/', prefix: true, ttlMs: 600_000 }] });
  for (let n = 0; n < 5; n++) await b.db.put('elsewhere', n);
  await b.db.put('rooms/1', 1);
  expect(await b.db.get('rooms/1')).toBe(1);
  await b.replica.receive(await a.blocks(b));
  expect(await b.db.get('rooms/1')).toBeUndefined();
  expect(await b.db.get('elsewhere')).toBe(4);
});

test.each([
  ['lease', { lease: 'k', ttlMs: 600_000 }, { release: 1 }],
  ['escrow', { takeEscrow: 'k', amount: 5 }, { returnEscrow: 'k', amount: 5 }],
] as const)(
  'a write leaves the tentative view when the end of the %s over it is undone',
  async (_, cover, uncover) => {
    const [a, b, c] = (await memorySpace([1, 0, 0])) as [Member, Member, Member];
    await b.db.put('k', 10);
    await b.db.submit({ then: [cover] });
    await converge([a, b, c]);
    await c.db.put('flag', 1);
    for (let n = 0; n < 5; n++) await b.db.put('elsewhere', n);
    await b.db.submit({ if: [{ key: 'flag', absent: true }], then: [uncover] });
    const put = await b.db.put('k', 0);
    expect(await b.db.get('k')).toBe(0);
    await b.replica.receive(await c.blocks(b));
    expect([put.status, await b.db.get('k')]).toEqual(['tentative', 10]);
  },
);

test('a write that fails at once has the code and the key of its reason', async () => {
  const [{ db }] = (await memorySpace([1])) as [Member];
  await db.put('seat', 1);
  await expect(db.put('seat', 2, { ifAbsent: true })).rejects.toMatchObject({
    code: 'REJECTED',
    reasonCode: 'must-be-absent',
    key: 'seat',
  });
});
