import { expect, test } from 'vitest';
import { settle, sync, workspace } from '../support/spaces.ts';

test('activity shows the open election, the last contacts, and how long writes took', {
  tags: 'slow',
}, async () => {
  const [a, b, c, d] = await workspace().space(['a', 'b', 'c', 'd']);
  expect(await a.activity()).toMatchObject({
    elections: [],
    pending: [],
    delays: [],
    quorumWeight: 3,
  });
  const { id } = await a.put('k', 1);
  await sync(a, b);

  const during = await a.activity();
  expect(during.pending).toEqual([
    { id, writer: 'a', summary: 'put "k"', sinceMs: expect.any(Number) },
  ]);
  expect(during.lastContacts.map(({ name }) => name)).toEqual(['b']);
  const [election] = during.elections;
  expect(election?.candidates).toEqual([{ id: expect.any(String), writers: ['a'] }]);
  const vote = election?.candidates[0]?.id;
  expect(election?.seats.map((seat) => seat.vote)).toEqual([vote, vote, undefined, undefined]);

  await settle(a, b, c, d);
  const after = await a.activity();
  expect(after).toMatchObject({ elections: [], pending: [], delays: [{ count: 1 }] });
  expect(after.delays[0]?.medianMs).toBeGreaterThanOrEqual(
    during.nowMs - (during.pending[0]?.sinceMs ?? 0),
  );
});

test("a watch's slot moves on only once that slot's commits have been yielded", async () => {
  const db = await workspace().create('a');
  const watch = db.committed.watch({ prefix: 'k' });
  const start = watch.slot;
  await db.submit({ then: ['k1', 'k2'].map((put) => ({ put, value: 1 })) });
  await db.put('other', 1);
  await watch.next();
  expect(watch.slot).toBe(start);
  await watch.next();
  expect(watch.slot).toBe(start + 2);
});
