import { execFile, execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { reservedKey } from '../../src/index.ts';
import { systemSandbox } from '../../src/machine/features/procedures/sandbox/sandbox.ts';
import { main } from '../support/cli.ts';
import { collect, dataOf, failure, settle, workspace } from '../support/spaces.ts';

test('a merge procedure runs at its place in the history, with one result everywhere', async () => {
  const [desk, van] = await workspace().space(['desk', 'van']);
  await desk.procedures.define(
    'seat',
    `export default async (tx, { guest }) => {
      const taken = await tx.list({ prefix: 'seat/' });
      if (taken.length >= 3) throw new Error('the boat is full');
      tx.put('seat/' + (taken.length + 1), guest);
      tx.add('count', 1);
      return { seat: taken.length + 1, count: await tx.get('count') };
    };`,
  );
  await settle(desk, van);
  const receipts = [];
  for (const db of [desk, van])
    for (const guest of [1, 2]) {
      const [then, merge] = [
        [
          { put: 'seat/1', value: guest },
          { add: 'count', by: 1 },
        ],
        [{ call: 'seat', args: { guest } }],
      ];
      receipts.push(
        await db.submit({ if: [{ key: 'seat/1', absent: true }], then, else: { then: merge } }),
      );
    }
  await settle(desk, van);
  const outcomes = await Promise.all(receipts.map(({ outcome }) => outcome));
  expect(outcomes).toEqual(
    expect.arrayContaining([
      { status: 'committed' },
      { status: 'committed', alternative: 1, result: { seat: 2, count: 2 } },
      { status: 'committed', alternative: 1, result: { seat: 3, count: 3 } },
      {
        status: 'rejected',
        reason: expect.stringContaining('else the procedure "seat" threw: the boat is full'),
      },
    ]),
  );
  expect(await collect(van.log())).toEqual(await collect(desk.log()));
  expect(await dataOf(van)).toEqual(await dataOf(desk));
});

test.each([
  ['for (;;) try { for (;;); } catch {}', 'more than 50,000,000 steps'],
  ['/(a+)+$/.test("a".repeat(60) + "b")', 'steps'],
  ['Array.prototype.indexOf.call({ length: 2 ** 53 - 1 }, 1)', 'steps'],
  [
    'const all = []; for (;;) try { all.push(new ArrayBuffer(1e6)); } catch {}',
    'more than 64 MiB of memory',
  ],
  ['(function down() { down(); })()', 'too deeply'],
  ['JSON.parse("[".repeat(1e5))', 'too deeply'],
  ['await new Promise(() => {})', 'will never come'],
  ['for (;;) await tx.get("a")', 'more than 10,000 keys'],
  [
    'tx.put("big", { text: "x".repeat(1e5) }); for (let n = 0; n < 99; n++) tx.patch("big", { n })',
    'more than 8 MiB',
  ],
  ['return "x".repeat(20000)', 'returned more than 16 KiB'],
  ['Date.now()', 'The time differs'],
  ['new Date()', 'The time differs'],
  ['Math.random()', 'differs between replicas'],
  ['await import("node:fs")', 'could not load'],
  ['fetch("x")', 'not defined'],
  ['tx.put(7, 1)', 'malformed or too large, in {"put":7'],
  ['tx.add("n", -1, { min: 0 })', 'below the minimum'],
  ['Array.prototype.join = () => "1"', 'broke the objects'],
])(
  'one that goes "%s" is rejected alike everywhere, and both carry on',
  { tags: 'slow' },
  async (body, reason) => {
    const [desk, van] = await workspace().space(['desk', 'van']);
    await desk.procedures.define(
      'p',
      `async (tx) => { tx.put('touched', 1); if (await tx.get('armed')) { ${body} } }`,
    );
    await settle(desk, van);
    // The call passes where it is made, and comes after both of these.
    await van.put('armed', true);
    await desk.put('later', 1);
    const call = await desk.procedures.call('p');
    await settle(desk, van);
    expect(call.reason).toContain(reason);
    expect((await van.receipt(call.id))?.reason).toBe(call.reason);
    expect(await dataOf(van)).toEqual({ armed: true, later: 1 });
  },
);

test('each run starts afresh, and takes the steps that the format has always given it', async () => {
  const sandbox = await systemSandbox();
  const source =
    'async (tx) => { globalThis.n = (globalThis.n ?? 0) + 1; for (let i = 0; ; i++) if (i % 1000 === 0) await tx.get(n + "/" + i); }';
  const lastRead = () => {
    const guest = sandbox.start({ steps: 0 });
    let reply = guest.send(JSON.stringify({ start: { source, args: [] } }));
    try {
      for (;;) reply = guest.send('{"answers":[[]]}');
    } catch {
      return JSON.parse(reply).requests[0].get;
    }
  };
  const used = sandbox.start({ steps: 0 });
  used.send(JSON.stringify({ start: { source: '() => { globalThis.n = 7; }', args: [] } }));
  used.end();
  // A change to the engine, the meter or the prelude moves this, and would split old replicas from new.
  expect([lastRead(), lastRead()]).toEqual(['1/2620000', '1/2620000']);
});

test('bad definitions and calls are refused', async () => {
  const db = await workspace().create('desk');
  await expect(db.procedures.define('p', '(tx => {')).rejects.toMatchObject(
    failure('REJECTED', 'SyntaxError'),
  );
  await expect(db.procedures.define('p', '7')).rejects.toMatchObject(
    failure('REJECTED', 'not a function'),
  );
  await expect(db.procedures.define('p', ' '.repeat(9).padEnd(300_000, 'x'))).rejects.toMatchObject(
    failure('LIMIT_EXCEEDED'),
  );
  await expect(db.procedures.call('p')).rejects.toMatchObject(
    failure('REJECTED', 'no procedure "p"'),
  );
  await db.procedures.define('p', (tx, key: string) =>
    tx.put(key, { $date: '2030-01-01T00:00:00.000Z' }),
  );
  await expect(db.procedures.call('p', 'b', { writes: ['a/'] })).rejects.toMatchObject(
    failure('REJECTED', 'not under'),
  );
  await db.procedures.call('p', 'a/1', { writes: ['a/'] });
  expect(await db.get('a/1')).toEqual(new Date('2030-01-01'));
  const then = Array(101).fill({ call: 'p', args: 'a' });
  await expect(db.submit({ then })).rejects.toMatchObject(
    failure('LIMIT_EXCEEDED', '100 procedures'),
  );
  await db.procedures.drop('p');
  expect(await db.procedures.list()).toEqual([]);
});

test('a replica without the engine stops before the slot, says so, and catches up once it has it', {
  tags: 'slow',
}, async () => {
  const place = workspace();
  const [desk, van, shop] = await place.space(['desk', 'van', 'shop']);
  await van.close();
  await desk.procedures.define('bump', (tx) => tx.add('n', 1));
  await desk.procedures.call('bump');
  await settle(desk, shop);
  const { address } = await desk.listen({ port: 0 });
  const crippled = (...words: string[]) => [
    '--no-expose-wasm',
    main,
    '--json',
    '-C',
    place.path('van'),
    ...words,
  ];
  await new Promise((resolve) => execFile(process.execPath, crippled('sync', address), resolve));
  const status = JSON.parse(
    execFileSync(process.execPath, crippled('status'), { encoding: 'utf8' }),
  );
  expect(status).toMatchObject({
    keys: 0,
    stopped: failure('CANNOT_RUN', 'there is no WebAssembly'),
  });
  expect(status.slot).toBeLessThan((await desk.status()).slot);
  expect(await (await place.open('van')).committed.get('n')).toBe(1);
});

test('the calls of one transaction share its limits', { tags: 'slow' }, async () => {
  const db = await workspace().create('desk');
  await db.procedures.define('fill', `(tx, key) => tx.put(key, 'x'.repeat(900000))`);
  await db.procedures.define('spin', '() => { for (let i = 0; i < 1e6; i++); }');
  const calls = (call: string, length: number) =>
    db.submit({ then: Array.from({ length }, (_, index) => ({ call, args: `k${index}` })) });
  await Promise.all([calls('fill', 2), calls('spin', 2)]);
  await expect(calls('fill', 100)).rejects.toMatchObject(failure('REJECTED', 'more than'));
  await expect(calls('spin', 100)).rejects.toMatchObject(failure('REJECTED', '50,000,000 steps'));
});

test('a procedure changes a reserved key only if the call names it', async () => {
  const db = await workspace().create('desk');
  await db.procedures.define('p', '(tx, key) => tx.put(key, 1)');
  const key = reservedKey('app/a');
  for (const writes of [undefined, [''], [key.subarray(0, 19)], [reservedKey('other/')]])
    await expect(db.procedures.call('p', key, { writes })).rejects.toMatchObject(
      failure('REJECTED', 'reserved key "app/a"'),
    );
  await db.procedures.call('p', key.subarray(0, 19));
  await db.procedures.call('p', key, { writes: [reservedKey('app/')] });
  expect(await db.get(key)).toBe(1);
});
