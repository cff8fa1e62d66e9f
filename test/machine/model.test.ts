// Random histories on real replicas, against a model that replays everything from the start.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { BranchJson, Change, TransactionJson } from '../../src/index.ts';
import { converge, exchange, type Member, memorySpace } from '../support/memory-space.ts';
import { collect } from '../support/spaces.ts';

type Data = Map<string, number>;

/** What the model knows of a write: its JSON, or for `transact` the rows it listed. */
interface Written {
  json: TransactionJson;
  listed?: { gte: string; rows: string };
}

const rowsFrom = (data: Data, gte = '') =>
  [...data].filter(([key]) => key >= gte).sort(([a], [b]) => (a < b ? -1 : 1));

function tryBranch(branch: BranchJson | undefined, data: Data): Data | undefined {
  if (branch === undefined) return undefined;
  const next = new Map(data);
  let holds = (branch.if ?? []).every((condition) => {
    const value = data.get((condition as { key: string }).key);
    return 'absent' in condition
      ? condition.absent === (value === undefined)
      : value === (condition as { equals: number }).equals;
  });
  for (const mutation of branch.then ?? []) {
    if ('put' in mutation) next.set(mutation.put as string, mutation.value as number);
    else if ('delete' in mutation) next.delete(mutation.delete as string);
    else {
      const sum = (next.get(mutation.add as string) ?? 0) + (mutation.by as number);
      holds &&= sum >= (mutation.min ?? sum) && sum <= (mutation.max ?? sum);
      next.set(mutation.add as string, sum);
    }
  }
  return holds ? next : tryBranch(branch.else, data);
}

function replay(writes: Written[]) {
  let data: Data = new Map();
  const statusById = new Map<string | undefined, string>();
  const statuses = writes.map(({ json, listed }) => {
    if (json.id !== undefined && statusById.has(json.id)) return statusById.get(json.id);
    const isStale = listed && JSON.stringify(rowsFrom(data, listed.gte)) !== listed.rows;
    const next = isStale ? undefined : tryBranch(json, data);
    data = next ?? data;
    statusById.set(json.id, next ? 'committed' : 'rejected');
    return next ? 'committed' : 'rejected';
  });
  return { rows: rowsFrom(data), statuses };
}

const key = fc.constantFrom('a', 'b', 'c', 'd');
const small = fc.integer({ min: -2, max: 3 });
const mutations = fc.array(
  fc.oneof(
    fc.record({ put: key, value: small }),
    fc.record({ delete: key }),
    fc.record(
      { add: key, by: small, min: fc.constant(0), max: fc.constant(4) },
      { requiredKeys: ['add', 'by'] },
    ),
  ),
  { minLength: 1, maxLength: 3 },
);
const conditions = fc.array(
  fc.oneof(fc.record({ key, absent: fc.boolean() }), fc.record({ key, equals: small })),
  { maxLength: 1 },
);
const branch = { if: conditions, then: mutations };
const who = fc.nat(3);
const action = fc.oneof(
  {
    weight: 6,
    arbitrary: fc.record({
      who,
      submit: fc.record(
        { ...branch, else: fc.record(branch), id: fc.constantFrom('p', 'q', 'r', 's') },
        { requiredKeys: ['if', 'then'] },
      ),
    }),
  },
  { weight: 2, arbitrary: fc.record({ who, listFrom: key, then: mutations }) },
  { weight: 4, arbitrary: fc.record({ who, meet: who }) },
  // A sync that is cut off: some of the peer's blocks arrive, last first.
  {
    weight: 2,
    arbitrary: fc.record({ who, takeFrom: who, count: fc.integer({ min: 1, max: 4 }) }),
  },
  { weight: 1, arbitrary: fc.record({ who, restart: fc.constant(true) }) },
);

/** A copy of the tentative view that is kept up by `watch` alone. */
async function mirror({ db }: Member) {
  const watch = db.watch<number>();
  const latest = new Map<string, Pick<Change<number>, 'key' | 'value' | 'committed'>>();
  for (const entry of await collect(db.list<number>())) latest.set(entry.key, entry);
  void (async () => {
    for await (const { key, value, committed } of watch) latest.set(key, { key, value, committed });
  })();
  return () =>
    [...latest.values()]
      .filter(({ value }) => value !== undefined)
      .sort((a, b) => (a.key < b.key ? -1 : 1));
}

// The lazy replicas are watched only now and then, as a watch has them keep up the tentative view.
/** Plays random histories, and returns how much happened in them. */
async function compareWithModel(
  rule: 'resilient' | 'plurality',
  pace: 'eager' | 'lazy',
  numRuns: number,
) {
  const seen = { rejected: 0, pending: 0, replayed: 0 };
  const property = fc.asyncProperty(
    fc.constantFrom([1, 1, 1, 1], [2, 1, 1, 1], [1, 1, 1, 0], [1, 2, 2, 2]),
    fc.array(action, { minLength: 15, maxLength: 50 }),
    async (weights, actions) => {
      const members = await memorySpace(
        weights,
        rule,
        undefined,
        pace === 'lazy' ? { unreadWrites: 0 } : {},
      );
      const mirrors = pace === 'lazy' ? [] : await Promise.all(members.map(mirror));
      // Each author's transactions, in the order in which it recorded them.
      const written = new Map<string, Written[]>(members.map(({ db }) => [db.name, []]));
      let longestLog: unknown[] = [];

      async function check(index: number) {
        const member = members[index] as Member;
        const log = (await collect(member.db.log())).filter(({ kind }) => kind === 'transaction');
        const shared = Math.min(log.length, longestLog.length);
        expect(log.slice(0, shared)).toEqual(longestLog.slice(0, shared));
        if (log.length > shared) longestLog = log;

        const left = new Map([...written].map(([name, writes]) => [name, [...writes]]));
        const decided = log.map(({ writer }) => left.get(writer)?.shift() as Written);
        const toSkip = log.map(({ writer }) => writer);
        const blocks = (await member.blocks()).sort(
          (a, b) => a.clock - b.clock || (a.feed < b.feed ? -1 : 1),
        );
        const pending = blocks
          .flatMap((block) =>
            block
              .decodeRecords()
              .filter(({ kind }) => kind === 'transaction')
              .map(() => member.replica.nameOf(block.feed)),
          )
          .filter((writer) => !toSkip.includes(writer) || !toSkip.splice(toSkip.indexOf(writer), 1))
          .map((writer) => left.get(writer)?.shift() as Written);

        const committed = replay(decided);
        const view = member.replica.view();
        if (!view.isComplete) seen.replayed++;
        view.release();
        if (!view.isComplete && seen.replayed % 8 === 0) mirrors[index] ??= await mirror(member);
        const tentative = await collect(member.db.list());
        expect(log.map(({ status }) => status)).toEqual(committed.statuses);
        expect(
          (await collect(member.db.committed.list())).map(({ key, value }) => [key, value]),
        ).toEqual(committed.rows);
        expect(tentative.map(({ key, value }) => [key, value])).toEqual(
          replay([...decided, ...pending]).rows,
        );
        expect(await collect(member.db.list({ reverse: true }))).toEqual(tentative.toReversed());
        expect((await member.db.status()).pending).toBe(pending.length);
        expect(mirrors[index]?.() ?? tentative).toEqual(tentative);
        seen.pending += pending.length;
        seen.rejected += committed.statuses.filter((status) => status === 'rejected').length;
        return { log, everything: [...decided, ...pending] };
      }

      async function write(index: number, entry: Written, submit: () => Promise<unknown>) {
        const { everything } = await check(index);
        const isRepeat = everything.some(
          ({ json }) => json.id !== undefined && json.id === entry.json.id,
        );
        const holds = replay([...everything, entry]).statuses.at(-1) === 'committed';
        if (!isRepeat && !holds)
          return expect(submit()).rejects.toMatchObject({ code: 'REJECTED' });
        await submit();
        if (!isRepeat) written.get(`m${index}`)?.push(entry);
      }

      for (const step of actions) {
        const member = members[step.who] as Member;
        if ('submit' in step) {
          await write(step.who, { json: step.submit }, () => member.db.submit(step.submit));
        } else if ('listFrom' in step) {
          const rows = JSON.stringify(
            (await collect(member.db.list({ gte: step.listFrom }))).map(({ key, value }) => [
              key,
              value,
            ]),
          );
          await write(
            step.who,
            { json: { then: step.then }, listed: { gte: step.listFrom, rows } },
            () =>
              member.db.transact(async (tx) => {
                await collect(tx.list({ gte: step.listFrom }));
                for (const mutation of step.then) {
                  if ('put' in mutation) tx.put(mutation.put, mutation.value);
                  else if ('delete' in mutation) tx.delete(mutation.delete);
                  else tx.add(mutation.add, mutation.by, { min: mutation.min, max: mutation.max });
                }
              }),
          );
        } else if ('meet' in step) {
          if (step.meet !== step.who) await exchange(member, members[step.meet] as Member);
          await check(step.meet);
        } else if ('takeFrom' in step) {
          const news = (await (members[step.takeFrom] as Member).blocks()).filter(
            (block) => !member.replica.log.holds(block),
          );
          for (const block of news.slice(0, step.count).reverse())
            await member.replica.receive([block]);
        } else {
          await member.restart();
          if (mirrors[step.who]) mirrors[step.who] = await mirror(member);
        }
        await check(step.who);
      }

      await converge(members);
      for (const index of members.keys())
        expect((await check(index)).log).toHaveLength([...written.values()].flat().length);
      await Promise.all(members.map(({ db }) => db.close()));
    },
  );
  await fc.assert(property, { seed: 20_041, numRuns });
  return seen;
}

test('a few histories match a naive model', async () => {
  expect((await compareWithModel('resilient', 'eager', 5)).pending).toBeGreaterThan(0);
});

test.each([
  ['resilient', 'eager'],
  ['plurality', 'eager'],
  ['resilient', 'lazy'],
] as const)(
  '%s, %s: both views, every outcome and every watch match a naive model',
  { tags: 'slow' },
  async (rule, pace) => {
    const seen = await compareWithModel(rule, pace, 40);
    // The histories were not trivial.
    expect(seen.rejected).toBeGreaterThan(100);
    expect(seen.pending).toBeGreaterThan(1_000);
    expect(seen.replayed > 30).toBe(pace === 'lazy');
  },
);
