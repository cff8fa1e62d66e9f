// Random histories with indexes that come and go, against sorting every document.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { CollectionReader, Item } from '../../src/index.ts';
import { collate } from '../../src/machine/collation.ts';
import { converge, exchange, type Member, memorySpace } from '../support/memory-space.ts';

type Row = { code?: string; size?: number };

test('collated values sort as the values do, and none is the start of another', () => {
  const sign = (a: unknown, b: unknown) => ((a as number) < (b as number) ? -1 : Number(a !== b));
  const text = fc.string({ unit: fc.constantFrom('\0', 'a', 'é', '\x7f'), maxLength: 3 });
  const pair = <T>(values: fc.Arbitrary<T>) => fc.tuple(values, values);
  const pairs = fc.oneof(
    pair(fc.double({ noNaN: true })),
    pair(fc.bigInt({ min: -(2n ** 80n), max: 2n ** 80n })),
    pair(fc.bigInt({ min: -300n, max: 300n })),
    pair(text),
    pair(fc.boolean()),
  );
  const property = fc.property(pairs, ([a, b]) => {
    const [first, second] = [collate(a) as string, collate(b) as string];
    expect(sign(first, second)).toBe(sign(a, b));
    expect(first === second || !first.startsWith(second)).toBe(true);
  });
  fc.assert(property, { seed: 5, numRuns: 3_000 });
});

const specs = [
  { prefix: 'r/', fields: ['code'], unique: true },
  { prefix: 'r/', fields: ['size'] },
];
const key = fc.constantFrom('r/a', 'r/b', 'r/c', 'r/d', 'r/e');
const row = fc.record(
  { code: fc.constantFrom('p', 'q', 'r', 's'), size: fc.integer({ min: -1, max: 2 }) },
  { requiredKeys: [] },
);
const mutation = fc.oneof(
  { weight: 4, arbitrary: fc.record({ put: key, value: row }) },
  { weight: 2, arbitrary: fc.record({ patch: key, set: row }) },
  { weight: 1, arbitrary: fc.record({ delete: key }) },
);
const who = fc.nat(2);
const spec = fc.constantFrom(...specs);
const action = fc.oneof(
  {
    weight: 8,
    arbitrary: fc.record({ who, then: fc.array(mutation, { minLength: 1, maxLength: 2 }) }),
  },
  { weight: 2, arbitrary: fc.record({ who, then: fc.tuple(fc.record({ index: spec })) }) },
  { weight: 1, arbitrary: fc.record({ who, then: fc.tuple(fc.record({ dropIndex: spec })) }) },
  { weight: 3, arbitrary: fc.record({ who, meet: who }) },
  { weight: 1, arbitrary: fc.record({ who, takeFrom: who }) },
);

async function inPages(view: CollectionReader<Row, string>, index: string, reverse: boolean) {
  const items: Item<Row>[] = [];
  for (let after: string | undefined, isFirst = true; isFirst || after; isFirst = false) {
    const page = await view.query({ index, reverse, limit: 2, after });
    items.push(...page.items);
    after = page.next;
  }
  return reverse ? items.reverse() : items;
}

test.each([{}, { unreadWrites: 0 }])(
  'queries match the documents in both views, with %j',
  { tags: 'slow' },
  async (retention) => {
    const seen = { rejected: 0, enforced: 0 };
    const property = fc.asyncProperty(
      fc.array(action, { minLength: 20, maxLength: 40 }),
      async (actions) => {
        const members = await memorySpace([1, 1, 1], 'resilient', undefined, retention);
        const indexes = { code: { fields: 'code', unique: true }, size: 'size' };
        const collections = await Promise.all(
          members.map(({ db }) => db.collection<Row, Row, 'code' | 'size'>('r', { indexes })),
        );

        async function check(at: number) {
          const rows = collections[at] as (typeof collections)[number];
          for (const view of [rows, rows.committed]) {
            const { items } = await view.query();
            for (const field of ['code', 'size'] as const) {
              const expected = items
                .filter(({ value }) => value[field] !== undefined)
                .sort(
                  ({ value: a }, { value: b }) =>
                    Number((a[field] ?? 0) > (b[field] ?? 0)) -
                    Number((a[field] ?? 0) < (b[field] ?? 0)),
                );
              for (const reverse of [false, true])
                expect(await inPages(view, field, reverse)).toEqual(expected);
            }
          }
          if (!(await members[at]?.db.indexes.list())?.some(({ unique }) => unique)) return;
          const codes = (await rows.query()).items.flatMap(({ value }) => value.code ?? []);
          expect(codes).toHaveLength(new Set(codes).size);
          seen.enforced++;
        }

        for (const step of actions) {
          const member = members[step.who] as Member;
          if ('then' in step)
            await member.db
              .submit({ then: step.then })
              .catch((error) => expect(error.code).toBe('REJECTED'));
          else if ('takeFrom' in step)
            await member.replica.receive(await (members[step.takeFrom] as Member).blocks(member));
          else if (step.meet !== step.who) await exchange(member, members[step.meet] as Member);
          await check(step.who);
        }
        await converge(members);
        for (const [at, { db }] of members.entries()) {
          await check(at);
          expect((await db.verify()).problems).toEqual([]);
          seen.rejected += (await db.status()).rejections;
        }
        await Promise.all(members.map(({ db }) => db.close()));
      },
    );
    await fc.assert(property, { seed: 606, numRuns: 25 });
    expect(seen.rejected).toBeGreaterThan(20);
    expect(seen.enforced).toBeGreaterThan(200);
  },
);
