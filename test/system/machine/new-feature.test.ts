// The example of docs/architecture.md: a feature is one object, added to one list.
import { expect, test, vi } from 'vitest';
import { firstRelease, thisSoftware } from '../../../src/consensus/software.ts';
import type { Feature } from '../../../src/machine/feature.ts';
import { converge, type Member, memorySpace } from '../../support/memory-space.ts';
import { collect, failure } from '../../support/spaces.ts';

vi.mock('../../../src/machine/features/index.ts', async (original) => {
  const { features } = await original<{ features: Feature[] }>();
  const { listSection } = await import('../../../src/machine/catalog.ts');
  const { trait } = await import('../../../src/machine/feature.ts');
  const { describeKey, parseKey } = await import('../../../src/machine/keys.ts');
  const { rangeOfKey } = await import('../../../src/base/range.ts');

  const sealed = listSection<string>(
    100,
    (reader) => reader.byteString(5_000),
    (writer, key) => writer.byteString(key),
  );
  const seals = {
    name: 'seals',
    edition: 2,
    rows: '',
    sections: [sealed],
    wording: { sealed: ({ key }) => `${describeKey(key)} is sealed` },
    mutations: {
      seal: {
        control: { fields: [], parse: ({ seal }) => ({ target: parseKey(seal) }) },
        traits: trait.changesCatalog,
        footprint: ({ target }) => rangeOfKey(target),
        describe: ({ target }) => `seal ${describeKey(target)}`,
        apply: (work, { target }) => work.declare(sealed, [...work.catalog.get(sealed), target]),
      },
    },
    covers: (key, _, { catalog }) => catalog.get(sealed).includes(key),
    guard: (work, key) =>
      work.catalog.get(sealed).includes(key) ? { code: 'sealed', key } : undefined,
  };
  return { features: [...features, seals] };
});

const seal = { then: [{ seal: 'price' } as never] };

test('its mutation is not signed before the space has its edition, and holds everywhere afterwards', async () => {
  const members = await memorySpace([1, 1], 'resilient', undefined, undefined, firstRelease);
  const [a, b] = members as [Member, Member];
  for (const member of members) {
    Object.assign(member.parts, { software: thisSoftware });
    await member.restart();
  }
  await a.db.put('price', 1);
  await converge(members);
  const { seq } = a.replica.log.heads.get(a.replica.self) ?? {};
  await expect(a.db.submit(seal)).rejects.toMatchObject(failure('REJECTED', '`quorate upgrade`'));
  expect(a.replica.log.heads.get(a.replica.self)?.seq).toBe(seq);

  await a.db.upgrade();
  await converge(members);
  await a.db.submit(seal);
  expect((await a.db.status()).oldestPending).toMatchObject([{ summary: 'seal "price"' }]);
  for (let n = 0; n < 3; n++) await b.db.put('other', n);
  await b.db.put('price', 2);
  await converge(members);
  expect(await collect(b.db.rejections())).toMatchObject([
    { code: 'sealed', key: 'price', reason: '"price" is sealed' },
  ]);
  await b.restart();
  await expect(b.db.delete('price')).rejects.toMatchObject(failure('REJECTED', 'is sealed'));
  expect((await b.db.verify()).ok).toBe(true);
});
