// One voter runs the release and two run this build. The tests are the stages of one space's life, in order.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, expect, test, vi } from 'vitest';
import { CliReplica, main, temporaryDirectory } from '../../support/cli.ts';
import { buildRelease, type Release } from '../../support/release.ts';
import { run } from '../shell.ts';

const folder = temporaryDirectory();
const members = { old: new CliReplica(), b: new CliReplica(), c: new CliReplica() };
const { old, b, c } = members;
const all = [old, b, c];
const nameOf = (member: CliReplica): string => Object.keys(members)[all.indexOf(member)] as string;
let release: Release;
let compactedSlot = 0;

/** All that has been committed, which every later stage must still find. */
const values = new Map<string, unknown>();
const files = new Map<string, string>();

const soon = <T>(check: () => Promise<T>): Promise<T> =>
  vi.waitFor(check, { timeout: 120_000, interval: 200 });

function fileWith(name: string, text: string): string {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}

/** Moves what one member has to another, and for a socket back too. */
type Route = (from: CliReplica, to: CliReplica) => Promise<void>;

let bundles = 0;
const routes: Record<string, Route> = {
  async socket(from, to) {
    const { server, address } = await to.serve();
    await from.ok('sync', address);
    await server.stop();
  },
  async bundle(from, to) {
    const file = join(folder, `${++bundles}.bundle`);
    await from.ok('bundle', 'write', file, '--for', nameOf(to));
    await to.ok('bundle', 'read', file);
  },
  async mailbox(from, to) {
    const { href } = pathToFileURL(join(folder, 'mailbox'));
    for (const member of [from, to]) await member.ok('sync', href);
  },
};

/** Until the two have decided all that they hold, and have each other's files. */
async function meet(route: Route, pair: [CliReplica, CliReplica]): Promise<void> {
  const isSettled = async (member: CliReplica): Promise<boolean> => {
    const [status, held] = await Promise.all([member.ok('status'), member.ok('file', 'status')]);
    const isFinal = (file: { status: string; here: boolean }): boolean =>
      file.status === 'committed' && file.here;
    return status.json.pending === 0 && held.json.every(isFinal);
  };
  for (let round = 0; round < 10; round++) {
    await route(pair[0], pair[1]);
    await route(pair[1], pair[0]);
    if ((await isSettled(pair[0])) && (await isSettled(pair[1]))) return;
  }
  expect.fail(`${pair.map(nameOf).join(' and ')} did not come to rest`);
}

/** Runs `body` while all serve, each connected to the others. */
async function connected(body: () => Promise<void>): Promise<void> {
  const servers = [];
  for (const member of all)
    servers.push(await member.serve(...servers.flatMap(({ address }) => ['--peer', address])));
  try {
    await body();
  } finally {
    await Promise.all(servers.map(({ server }) => server.stop()));
  }
}

async function commit(member: CliReplica, entries: Record<string, unknown>): Promise<void> {
  const then = Object.entries(entries).map(([put, value]) => ({ put, value }));
  const file = fileWith('tx.json', JSON.stringify({ then }));
  expect((await member.ok('tx', file, '--wait', '60')).json.status).toBe('committed');
  for (const { put, value } of then) values.set(put, value);
}

async function addFile(member: CliReplica, path: string): Promise<void> {
  files.set(path, `${path}\n`.repeat(20_000));
  await member.ok('file', 'put', path, fileWith('upload', files.get(path) as string));
}

/** Every member reads all that was committed, in every shard, and has the same history of the root. */
async function expectNothingLost(): Promise<void> {
  for (const member of all) {
    const { rows } = await member.ok('list', '--fresh', '--timeout', '60');
    expect(new Map(rows.map(({ key, value }) => [key, value])), nameOf(member)).toEqual(values);
    for (const [path, text] of files)
      await soon(async () =>
        expect((await member.run('file', 'get', path)).stdout === text, path).toBe(true),
      );
    expect((await member.ok('verify')).json.problems).toEqual([]);
  }
  await soon(async () => {
    const [first, ...others] = await Promise.all(all.map(historyOf));
    expect(others).toEqual([first, first]);
  });
}

async function historyOf(member: CliReplica): Promise<object> {
  const { slot, digest, pending, alarms } = (await member.ok('status')).json;
  expect({ pending, alarms }).toEqual({ pending: 0, alarms: [] });
  const { rows } = await member.ok('log', '--since', `${compactedSlot}`);
  return { slot, digest, log: rows.map((row) => [row.slot, row.id, row.status, row.reason]) };
}

beforeAll(async () => {
  release = await buildRelease();
  old.launcher = release.launcher;
}, 600_000);

test('this build joins a space that the release has made', async () => {
  await old.ok('init', '--name', 'old');
  const { server, address } = await old.serve();
  for (const member of [b, c])
    await member.ok('join', (await old.ok('invite')).json.token, address, '--name', nameOf(member));
  await server.stop();
  await connected(() =>
    soon(async () => {
      for (const member of all) {
        const listed = (await member.ok('member', 'list')).json;
        expect(listed).toMatchObject(Object.keys(members).map((name) => ({ name, weight: 1 })));
      }
    }),
  );
});

test('either version makes a shard, and both commit in it and across shards', async () => {
  await connected(async () => {
    await commit(b, { 'east/0': 'before the split', 'west/0': 'before the split' });
    await old.ok('shard', 'split', 'east/', '--voters', 'old,b', '--wait', '120');
    await c.ok('shard', 'split', 'west/', '--voters', 'c,old', '--wait', '120');
    for (const member of all) {
      const name = nameOf(member);
      await commit(member, { [`east/${name}`]: 1 });
      await commit(member, { [`west/${name}`]: 2 });
      await commit(member, { [`east/both/${name}`]: 3, [`west/both/${name}`]: 4, [name]: 5 });
    }
    await expectNothingLost();
  });
});

test.each(Object.entries(routes))('by %s, writes and files commit alike', async (way, route) => {
  const seat = `seat/${way}`;
  const claims = new Map<CliReplica, string>();
  for (const member of all) {
    const name = nameOf(member);
    claims.set(member, (await member.ok('put', seat, name, '--if-absent')).json.id);
    await member.ok('add', `count/${way}`, '--by', '1');
    await addFile(member, `${way}-${name}.txt`);
  }
  const receiptOf = async (member: CliReplica, asked = member) =>
    (await asked.ok('receipt', claims.get(member) as string)).json;

  // Neither of the two is a quorum without the other.
  await meet(route, [old, b]);
  const receipts = [await receiptOf(old), await receiptOf(b)];
  expect(receipts.map(({ status }) => status).sort()).toEqual(['committed', 'rejected']);
  const winner = receipts[0].status === 'committed' ? 'old' : 'b';

  await meet(route, [c, old]);
  for (const asked of [c, old])
    expect(await receiptOf(c, asked)).toMatchObject({
      status: 'rejected',
      reason: `"${seat}" must be absent, but it holds "${winner}"`,
    });
  await meet(route, [b, c]);
  for (const member of all) expect(await member.get(`count/${way}`, '--committed')).toBe(3);
  values.set(seat, winner).set(`count/${way}`, 3);
  await connected(expectNothingLost);
});

test('the release joins through this build, from a snapshot', async () => {
  const late = Object.assign(new CliReplica(), { launcher: release.launcher });
  compactedSlot = (await b.ok('compact')).json.slot + 1;
  const { server, address } = await b.serve();
  const { token } = (await b.ok('invite', '--weight', '0')).json;
  await late.ok('join', token, address, '--name', 'late');
  expect((await late.ok('status')).json.digest).toBe((await b.ok('status')).json.digest);
  expect((await late.ok('verify')).json.problems).toEqual([]);
  await server.stop();
  await connected(async () => {
    expect((await b.ok('member', 'remove', 'late', '--wait', '60')).json.status).toBe('committed');
  });
});

test('the release takes back directories that this build has used, with their pending writes', async () => {
  await b.ok('put', 'pending', '1');
  await b.ok('put', 'east/pending', '2');
  await addFile(b, 'pending.txt');
  values.set('pending', 1).set('east/pending', 2);

  const script = `const db = await (await import(process.argv[1])).open(process.argv[2]);
    console.log(await db.get('pending'), await db.committed.get('pending'));
    await db.close();`;
  const node = [process.execPath, '--input-type=module', '--eval', script] as const;
  expect(await run(folder, [...node, release.entry('quorate'), b.directory])).toBe('1 undefined\n');

  for (const member of all) member.launcher = release.launcher;
  await connected(async () => {
    await commit(b, { 'east/back': 1, back: 2 });
    await expectNothingLost();
  });
});

test('all move to this build, one at a time, and nothing is lost', async () => {
  for (const member of [c, old, b]) {
    member.launcher = main;
    await connected(() => commit(member, { [`east/new/${nameOf(member)}`]: 1, 'west/new': 2 }));
  }
  await connected(expectNothingLost);
});

test('a member that shards depend on cannot be left behind', async () => {
  old.launcher = release.launcher;
  await connected(() => commit(old, { 'west/back again': 1, again: 2 }));
  expect((await b.ok('status')).json).toMatchObject({
    edition: 1,
    upgrade: { edition: 2, state: 'waiting', waitingFor: ['old'] },
  });
  const waiting = await b.run('--json', 'upgrade');
  expect([waiting.code, waiting.json.waitingFor]).toEqual([3, ['old']]);
  const needed = await b.run('upgrade', '--leave-behind', 'old');
  expect([needed.code, needed.stderr]).toEqual([
    3,
    expect.stringContaining('no quorum without old'),
  ]);
  old.launcher = main;
});

test('all upgrade, the shards follow, and nothing is lost', async () => {
  await b.ok('put', 'east/before the upgrade', '1');
  values.set('east/before the upgrade', 1);
  await connected(async () => {
    await soon(async () => expect((await b.ok('upgrade', '--check')).json.status).toBe('possible'));
    expect((await b.ok('upgrade', '--wait', '60')).json).toMatchObject({
      status: 'committed',
      edition: 2,
    });
    await soon(async () => {
      for (const member of all) {
        const { edition, shards } = (await member.ok('status')).json;
        expect([edition, ...shards.map((shard) => shard.edition)]).toEqual([
          2,
          ...shards.map(() => 2),
        ]);
      }
    });
    await commit(old, { 'east/after': 1, 'west/after': 2, after: 3 });
    await addFile(c, 'after.txt');
    await expectNothingLost();
  });

  const back = Object.assign(new CliReplica(b.directory), { launcher: release.launcher });
  expect((await back.run('--json', 'status')).json.error.code).toBe('NEWER_VERSION');
});
