import { expect, test } from 'vitest';
import { alone, apart, eventually } from '../support/http.ts';

const lastIdOf = ({ events }: { events: { id: string }[] }) => ({
  'last-event-id': events.at(-1)?.id,
});

test('a stream resumes with every write that it missed, in order', async () => {
  const { db, follow } = await alone();
  const first = await follow('?prefix=p/');
  await db.put('p/a', 1);
  await eventually(() => expect(first.changes()).toMatchObject([{ key: 'p/a', value: 1 }]));
  first.close();

  await db.put('p/a', 2, { id: 'two' });
  await db.put('other', 0);
  await db.add('p/n', 5);
  await db.submit({
    if: [{ key: 'p/a', absent: true }],
    then: [{ put: 'p/no', value: 1 }],
    else: { then: [{ put: 'p/a', value: 3 }] },
  });
  await db.add('p/n', 1);
  await (await db.delete('p/a')).outcome;
  const second = await follow('?prefix=p/', lastIdOf(first));
  await db.put('p/z', 9);
  await eventually(() =>
    expect(second.changes().map(({ key, value, latest }) => [key, value, latest])).toEqual([
      ['p/a', 2, undefined],
      ['p/n', 6, true],
      ['p/a', 3, undefined],
      ['p/n', 6, undefined],
      ['p/a', undefined, undefined],
      ['p/z', 9, undefined],
    ]),
  );
});

test('a reset says when that cannot be done', async () => {
  const { db, follow } = await alone();
  const first = await follow();
  await (await db.put('a', 1)).outcome;
  const id = first.events[0]?.id;
  const kinds = async (search: string) => (await follow(search)).events.map(({ event }) => event);
  expect(await kinds(`?since=${id}`)).toEqual(['change', 'ready']);
  for (const search of ['?since=999', '?since=0@abcdef', `?since=${id}&view=tentative`])
    expect(await kinds(search)).toEqual(['reset', 'ready']);
  await db.compact();
  expect(await kinds(`?since=${id}`)).toEqual(['reset', 'ready']);
});

test('the repeat of a retry id leaves no wrong value, on another replica too', async () => {
  const { desk, van, meet } = await apart();
  const before = await desk.follow();
  const place = lastIdOf(before);
  const tentative = await desk.follow('?view=tentative');
  await desk.db.put('k', 'desk', { id: 'once' });
  await van.db.put('k', 'van', { id: 'once' });
  await meet();
  const stream = await van.follow('', place);
  expect(stream.changes().at(-1).value).toBe(await van.db.committed.get('k'));
  await eventually(() => expect(tentative.changes().at(-1).status).toBe('committed'));
  expect(tentative.changes()[0]).toMatchObject({ status: 'tentative', value: 'desk' });
});

test('a client that is cut off again and again under load misses nothing', {
  tags: 'slow',
}, async () => {
  const { db, follow } = await alone();
  const copy = new Map<string, unknown>();
  const seen = new Set<string>();
  const ids: string[] = [];
  let place = lastIdOf(await follow('?prefix=none'));
  let isWriting = true;
  const writing = (async () => {
    for (let round = 0; round < 150; round++) {
      const writes = Array.from({ length: 20 }, (_, n) =>
        n % 2 ? db.add(`n${n % 5}`, 1) : db.put(`k${(round + n) % 50}`, round),
      );
      for (const receipt of await Promise.all(writes)) ids.push(receipt.id);
    }
    isWriting = false;
  })();
  for (let lap = 0, isLast = false; !isLast && lap < 2_000; lap++) {
    isLast = !isWriting;
    const stream = await follow('', place);
    stream.close();
    // Cut anywhere, also in the middle of a slot.
    const events = isLast
      ? stream.events
      : stream.events.slice(0, Math.ceil(stream.events.length * 0.7));
    for (const { event, data } of events) {
      expect(event).not.toBe('reset');
      if (event !== 'change') continue;
      copy.set(data.key, data.value);
      seen.add(data.id);
    }
    place = lastIdOf({ events });
  }
  await writing;
  expect(ids.filter((id) => !seen.has(id))).toEqual([]);
  for await (const { key, value } of db.committed.list()) expect(copy.get(key)).toEqual(value);
});
