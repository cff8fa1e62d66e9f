import fc from 'fast-check';
import { expect, test } from 'vitest';
import { limits } from '../../src/base/limits.ts';
import { converge, exchange, type Member, memorySpace } from '../support/memory-space.ts';
import { collect, failure } from '../support/spaces.ts';

const heldBy = ({ replica }: Member) => replica.inspect(({ state }) => state.tentative.heldBytes);

test('many small patches of one large document hold few of its versions', async () => {
  const supersededBytes = 100_000;
  const [a, b] = (await memorySpace([1, 1], 'resilient', undefined, { supersededBytes })) as [
    Member,
    Member,
  ];
  const body = 'x'.repeat(20_000);
  await a.db.put('doc', { n: 0, body });
  await converge([a, b]);
  await a.db.patch('doc', { early: true });
  for (let n = 1; n <= 100; n++) await b.db.patch('doc', { n });
  expect(await heldBy(b)).toBeLessThan(supersededBytes + 2 * body.length);

  // It lands before the others, so each has to be worked out again.
  await b.replica.receive(await a.blocks(b));
  expect(await b.db.get('doc')).toEqual({ n: 100, body, early: true });
  expect(await heldBy(b)).toBeLessThan(supersededBytes + 2 * body.length);
  await converge([a, b]);
  expect(await heldBy(b)).toBe(0);
});

test('values that no later write replaces count against the cap', { tags: 'slow' }, async () => {
  const [a, b] = (await memorySpace([1, 1])) as [Member, Member];
  const body = 'x'.repeat(4_000_000);
  const keys = Array.from({ length: 75 }, (_, n) => `doc/${n}`);
  for (const key of keys) {
    await a.db.put(key, { body });
    await exchange(a, b);
  }
  const results = await Promise.allSettled(keys.map((key) => b.db.patch(key, { n: 1 })));
  expect(results.at(0)?.status).toBe('fulfilled');
  expect(results.at(-1)).toMatchObject({ reason: failure('BACKLOG_FULL') });
  expect(await heldBy(b)).toBeLessThan(limits.maxPendingBytes + 2 * body.length);
});

test('eviction never changes what the tentative view shows', async () => {
  const key = fc.constantFrom('x', 'y', 'z');
  const step = fc.oneof(
    { weight: 3, arbitrary: fc.record({ patch: key, set: fc.record({ n: fc.nat(3) }) }) },
    fc.record({ put: key, value: fc.constant({ pad: 'q'.repeat(200) }) }),
    fc.record({ delete: key }),
  );
  const write = fc.record({
    who: fc.nat(2),
    if: fc.array(fc.record({ key, absent: fc.constant(false) }), { maxLength: 2 }),
    then: fc.array(step, { minLength: 1, maxLength: 3 }),
  });
  let evictions = 0;
  const property = fc.asyncProperty(
    fc.array(write, { minLength: 15, maxLength: 30 }),
    async (writes) => {
      const members = await memorySpace([1, 1, 1, 1], 'resilient', undefined, {
        supersededBytes: 0,
      });
      const [first] = members as [Member];
      for (const put of ['x', 'y', 'z']) await first.db.put(put, { pad: 'p'.repeat(200) });
      await converge(members);
      const whole = members[3] as Member;
      Object.assign(whole.parts, {
        retention: { ...whole.replica.retention, supersededBytes: 1e9 },
      });
      await whole.restart();
      for (const { who, ...transaction } of writes)
        await members[who]?.db
          .submit(transaction)
          .catch((error) => expect(error.code).toBe('REJECTED'));
      await whole.replica.receive(await first.blocks(whole));
      for (const other of members.slice(1, 3))
        for (const block of await other.blocks(first)) {
          for (const { replica } of [first, whole]) await replica.receive([block]);
          expect(await collect(first.db.list())).toEqual(await collect(whole.db.list()));
        }
      if ((await heldBy(first)) < (await heldBy(whole))) evictions++;
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 8 });
  expect(evictions).toBeGreaterThan(3);
});
