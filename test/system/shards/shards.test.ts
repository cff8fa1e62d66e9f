// Nine processes of the built command, in three shards, keep a bank.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Random } from '../../../src/sim/world/random.ts';
import { type CliReplica, eventually, expectFailure, type Run, voters } from '../../support/cli.ts';
import { freePorts } from '../../support/ports.ts';

const names = ['a1', 'a2', 'a3', 'b1', 'b2', 'b3', 'c1', 'c2', 'c3'] as const;
const accounts = ['a', 'b', 'c'].flatMap((shop) =>
  [0, 1, 2, 3].map((at) => `${shop}/${at}/balance`),
);
const opening = 100;

class Branch {
  server!: Run;
  token = '';
  readonly replica: CliReplica;
  readonly port: number;
  readonly peers: number[];

  constructor(replica: CliReplica, port: number, peers: number[]) {
    this.replica = replica;
    this.port = port;
    this.peers = peers;
  }

  async start() {
    const peers = this.peers.flatMap((port) => ['--peer', `ws://127.0.0.1:${port}`]);
    this.server = this.replica.start('serve', '--listen', `127.0.0.1:${this.port}`, ...peers);
    await this.server.printed('stdout', '\n');
  }

  /** Undefined if the process is down, or dies meanwhile. */
  async ask(path: string, body?: object) {
    try {
      const response = await fetch(`http://127.0.0.1:${this.port}/v1/${path}`, {
        method: body ? 'POST' : 'GET',
        headers: { authorization: `Bearer ${this.token}`, 'content-type': 'application/json' },
        body: JSON.stringify(body),
      });
      return { status: response.status, body: await response.json() };
    } catch {
      return undefined;
    }
  }
}

test('the total holds through splits, moves, transfers and SIGKILL, and a shard commits alone', async () => {
  const random = new Random(11);
  const replicas = await voters(...names);
  const ports = await freePorts(names.length);
  const branches = names.map(
    (name, at) => new Branch(replicas[name], ports[at] as number, ports.slice(0, at)),
  );
  for (const branch of branches) {
    branch.token = (await branch.replica.ok('token')).json.token;
    await branch.start();
  }
  const [head, ...others] = branches as [Branch, ...Branch[]];
  const opened = await head.ask('tx?wait=30', {
    then: accounts.map((put) => ({ put, value: opening })),
  });
  expect(opened?.status).toBe(200);

  const transfers = new Map<string, { from: string; to: string; by: number; told?: string }>();
  const counts = { kills: 0, totalsRead: 0, changes: 0 };
  let isBusy = true;
  const teller = async () => {
    while (isBusy) {
      const [from, to] = random.shuffled(accounts) as [string, string];
      const [id, by] = [`t${transfers.size}`, random.integer(1, 60)];
      const transfer = { from, to, by, told: undefined };
      transfers.set(id, transfer);
      const then = [
        { add: from, by: -by, min: 0 },
        { add: to, by },
        { put: `${from}/${id}`, value: 0 },
      ];
      // The same id goes to one member after another, until one of them knows.
      for (let tries = 0; tries < 3 && transfer.told === undefined; tries++) {
        const answer = await random.pick(branches).ask('tx?wait=5', { id, then });
        if (answer?.status === 200 || (answer?.status === 409 && answer.body.id && tries === 0))
          transfer.told = answer.body.status;
        else if (answer?.status === 409) break;
        else await sleep(50);
      }
    }
  };
  const balancesIn = (entries: { key: string; value: number }[]) =>
    Object.fromEntries(
      entries.filter(({ key }) => accounts.includes(key)).map(({ key, value }) => [key, value]),
    );
  const auditor = async () => {
    for (; isBusy; await sleep(300)) {
      const answer = await random.pick(branches).ask('keys?view=fresh&limit=10000');
      if (answer?.status !== 200) continue;
      expect(
        Object.values(balancesIn(answer.body.entries)).reduce((sum, one) => sum + one, 0),
      ).toBe(opening * accounts.length);
      counts.totalsRead++;
    }
  };
  const killer = async () => {
    for (; isBusy; await sleep(random.integer(300, 1_500))) {
      const victim = random.pick(others);
      await victim.server.stop('SIGKILL');
      counts.kills++;
      await victim.start();
    }
  };
  const administrator = async () => {
    const changes = [
      'split a/ --voters a1,a2,a3 --name a',
      'split b/ --voters b1,b2,b3 --name b',
      'split c/ --voters c1,c2,c3 --name c',
      'split a/1/ --to b',
      'move a/1/ --to c',
      'split b/2/ --voters a1,b2,c3',
      'move b/2/ --to a',
      'merge a/1/',
      'merge b/2/',
    ];
    for (const change of changes) {
      expect(
        (await head.replica.ok('shard', ...change.split(' '), '--wait', '120')).json.status,
      ).toBe('done');
      counts.changes++;
      await sleep(4_000);
    }
  };
  const work = [teller(), teller(), teller(), teller(), auditor(), killer()];
  await Promise.race([administrator(), ...work]).finally(() => {
    isBusy = false;
  });
  await Promise.all(work);

  await eventually(async () => {
    const { shards } = (await head.replica.ok('shard', 'list')).json;
    const atRest = { state: 'serving', pending: 0, parked: 0, holds: 0 };
    expect(shards).toMatchObject(['root', 'a', 'b', 'c'].map((name) => ({ name, ...atRest })));
  });
  const entries = (await head.replica.ok('list', '--fresh')).rows;
  const applied = [...transfers].filter(([id, { from }]) =>
    entries.some(({ key }) => key === `${from}/${id}`),
  );
  const expected = Object.fromEntries(accounts.map((account) => [account, opening]));
  for (const [, { from, to, by }] of applied)
    Object.assign(expected, {
      [from]: (expected[from] as number) - by,
      [to]: (expected[to] as number) + by,
    });
  expect(balancesIn(entries)).toEqual(expected);
  expect(Math.min(...Object.values(expected))).toBeGreaterThanOrEqual(0);
  for (const [id, { told }] of transfers)
    if (told)
      expect(
        applied.some(([other]) => other === id),
        id,
      ).toBe(told === 'committed');
  for (const [at, { replica }] of branches.entries()) {
    expect(balancesIn((await replica.ok('export', '--fresh')).rows)).toEqual(expected);
    expect((await replica.ok('status')).json.shards).toMatchObject([{ name: names[at]?.[0] }]);
  }
  const across = applied.filter(([, { from, to }]) => from[0] !== to[0]).length;
  console.log({ ...counts, transfers: transfers.size, applied: applied.length, across });
  expect(Math.min(counts.kills, counts.totalsRead, across)).toBeGreaterThan(5);

  for (const { server } of branches.slice(0, 6)) await server.stop('SIGKILL');
  const { c1, c3 } = replicas;
  expect((await c1.ok('add', 'c/0/balance', '--by', '1', '--wait', '20')).json.status).toBe(
    'committed',
  );
  expect(await c3.get('c/0/balance', '--fresh')).toBe((expected['c/0/balance'] as number) + 1);
  expect((await c1.run('put', 'notice', 'x', '--wait', '1')).code).toBe(4);
  expectFailure(
    await c1.run('--json', 'get', 'a/0/balance'),
    5,
    'PEER_UNREACHABLE',
    /Shard "a" \(a1, a2 and a3\)/,
  );
});
