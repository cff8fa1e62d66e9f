// Remote calls between the release and the current code, each way: shards, commands and tabs.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { systemEnvironment as environment } from '../../../src/base/environment.ts';
import type * as Browser from '../../../src/browser/index.ts';
import * as library from '../../../src/index.ts';
import { Deadline } from '../../../src/shards/deadline.ts';
import { GivenUp, Moved } from '../../../src/shards/hosting/endpoint.ts';
import { openShards } from '../../../src/shards/index.ts';
import { answerCalls, MemberClient } from '../../../src/shards/wire/calls.ts';
import { MessageQueue } from '../../../src/sync/message-queue.ts';
import { CliReplica, expectFailure, main, Run } from '../../support/cli.ts';
import { buildRelease } from '../../support/release.ts';
import { eventually, final } from '../../support/shards.ts';
import { collect, failure, workspace } from '../../support/spaces.ts';
import { launchChromium } from '../browser-support.ts';

declare global {
  var quorate: typeof Browser;
  var db: Browser.BrowserDatabase;
}

const { root: releaseRoot } = await buildRelease();
const fromRelease = (path: string) => import(join(releaseRoot, 'dist', path));
const closing = new AbortController().signal;

const current = {
  name: 'current',
  /** The options that make a space which the release can use. */
  firstEdition: { edition: 1 } as { edition?: number },
  library,
  openShards,
  Moved,
  GivenUp,
  Deadline,
  Client: MemberClient,
  answerCalls,
  launcher: main,
  module: readFileSync(join(import.meta.dirname, '../../../dist/browser/quorate.js')),
};
const releaseCalls = await fromRelease('shards/wire/calls.js');
const release: typeof current = {
  ...(await fromRelease('shards/hosting/port.js')),
  name: 'release',
  firstEdition: {},
  library: await fromRelease('index.js'),
  openShards: (await fromRelease('shards/index.js')).openShards,
  Deadline: (await fromRelease('shards/patience.js')).Patience,
  Client: releaseCalls.Line,
  answerCalls: (link, handlers) =>
    releaseCalls.answerCalls(link, handlers, { environment, closing }),
  launcher: join(releaseRoot, 'dist/cli/launcher.cjs'),
  module: readFileSync(join(releaseRoot, 'dist/browser/quorate.js')),
};

function linkPair() {
  const queues = [new MessageQueue(), new MessageQueue()] as const;
  const end = (from: MessageQueue, to: MessageQueue) => ({
    send: (message: Uint8Array) => to.push(message),
    receive: () => from.next(),
    close: () => {},
  });
  return [end(queues[0], queues[1]), end(queues[1], queues[0])] as const;
}

describe.each([
  { caller: current, server: release },
  { caller: release, server: current },
])('$caller.name calls $server.name', ({ caller, server }) => {
  test("a shard's results and failures keep their meaning", async () => {
    const [near, far] = linkPair();
    const moved = { range: { gte: 'a', lt: 'b' }, isFrozen: true, epoch: 3 };
    const failing = (error: Error) => () => Promise.reject(error);
    const handlers = {
      echo: (input: unknown) => input,
      moved: failing(new server.Moved(moved)),
      givenUp: failing(new server.GivenUp()),
      rejected: failing(new server.library.RejectedError('no')),
      closed: failing(new server.library.ClosedError('Shut.')),
      bug: failing(new TypeError('Oops.')),
    };
    void server.answerCalls(far, handlers, environment);
    const client = new caller.Client(near);
    const call = (name: string, input?: unknown) =>
      caller.Deadline.during({ environment, closing }, 5_000, undefined, (deadline) =>
        client.call(name, input, deadline),
      ).catch((error) => error);
    expect([...(await call('echo', [Uint8Array.of(1, 2)]))[0]]).toEqual([1, 2]);
    expect(await call('moved')).toStrictEqual(new caller.Moved(moved));
    expect(await call('givenUp')).toBeInstanceOf(caller.GivenUp);
    expect(await call('rejected')).toMatchObject({ code: 'REJECTED', reason: 'no' });
    expect(await call('closed')).toMatchObject(failure('PEER_UNREACHABLE', 'Shut.'));
    expect(await call('bug')).toMatchObject(failure('PROTOCOL', 'Oops.'));
    expect(await call('unknown')).toMatchObject(failure('NEWER_VERSION', 'Upgrade it'));
  });

  test('a member uses a shard that another stores, and then joins it in a new one', async () => {
    const { path, keep } = workspace();
    const near = keep(
      await caller.library.create(path('near'), { name: 'near', ...caller.firstEdition }),
    );
    const { address } = await near.listen({ port: 0 });
    const token = await near.invite({ weight: 0 });
    const far = keep(await server.library.join(path('far'), token, address, { name: 'far' }));
    far.connect(address);
    const shards = await caller.openShards(near);
    await final(near.put('shop/1', Uint8Array.of(1)));
    await eventually(async () => (await shards.split('shop/', { voters: ['far'] })).wait());

    const changes = near.committed.watch({ prefix: 'shop/' });
    expect(await collect(near.list({ prefix: 'shop/' }))).toMatchObject([{ key: 'shop/1' }]);
    const session = near.session();
    expect(await final(session.put('shop/2', 5, { id: 'w' }))).toEqual({ status: 'committed' });
    expect((await changes.next()).value).toMatchObject({ key: 'shop/2', value: 5 });
    expect(await session.committed.get('shop/2')).toBe(5);
    expect((await near.receipt('w'))?.status).toBe('committed');
    await expect(near.put('shop/2', 0, { ifAbsent: true })).rejects.toMatchObject(
      failure('REJECTED', 'must be absent'),
    );
    const transfer = [
      { add: 'shop/2', by: -2 },
      { add: 'till', by: 2 },
    ];
    expect(await final(near.submit({ then: transfer }))).toMatchObject({ status: 'committed' });
    expect(await shards.locate('shop/2')).toMatchObject({ voters: ['far'] });
    expect(await shards.search('shop/*')).toMatchObject({ complete: true, entries: { length: 2 } });

    // The first voter founds the shard, and admits the second by a call.
    await (await shards.move('shop/', { voters: ['far', 'near'] })).wait();
    for (const db of [near, far])
      expect([await db.fresh.get('shop/2'), await db.fresh.get('till')]).toEqual([3, 2]);
  });

  test('a command names the serve of another version, which goes on serving', async () => {
    const { directory } = new CliReplica();
    const run = ({ launcher }: typeof current, ...args: string[]) =>
      new Run(['-C', directory, '--json', ...args], { launcher });
    await run(release, 'init', '--name', 'desk').ended;
    const serving = run(server, 'serve', '--listen', '127.0.0.1:0');
    await serving.printed('stdout', '\n');
    const advice = new RegExp(`Process ${serving.child.pid} holds this replica.*Restart it`);
    for (const args of [['put', 'k', '1'], ['list'], ['serve', '--listen', '127.0.0.1:0']])
      expectFailure(await run(caller, ...args).ended, 1, 'NEWER_VERSION', advice);
    expect((await run(server, 'put', 'k', '2').ended).code).toBe(0);
    await serving.stop();
    expect((await run(caller, 'get', 'k').ended).json).toBe(2);
  });

  test('a tab uses the replica that another runs, and then takes it over', async () => {
    const hub = await workspace().create('hub');
    const { address } = await hub.listen({
      port: 0,
      onRequest: ({ url }, response) =>
        url?.endsWith('.js')
          ? response
              .setHeader('content-type', 'text/javascript')
              .end((url === '/release.js' ? release : current).module)
          : response
              .setHeader('content-type', 'text/html')
              .end(`<script type=module>globalThis.quorate = await import('${url}.js')</script>`),
    });
    const browser = await launchChromium();
    onTestFinished(() => browser.close());
    const profile = await browser.newContext();
    const openTab = async ({ name }: typeof current) => {
      const page = await profile.newPage();
      await page.goto(`${address.replace('ws:', 'http:')}/${name}`);
      await page.waitForFunction(() => globalThis.quorate);
      return page;
    };
    const [host, tab] = [await openTab(server), await openTab(caller)];
    await host.evaluate(async (options) => {
      globalThis.db = await quorate.create('app', { name: 'tabs', ...options });
    }, server.firstEdition);
    const seen = await tab.evaluate(async () => {
      globalThis.db = await quorate.open('app');
      const changes = db.committed.watch();
      const outcome = await (await db.add('n', 2, { id: 'w' })).outcome;
      await (await db.collection('c', { indexes: { x: 'x' } })).put('1', { x: 1 });
      await db.transact(async (tx) => tx.put('m', await tx.get('n')));
      const keys = [];
      for await (const { key } of db.list()) keys.push(key);
      return [
        outcome,
        (await changes.next()).value?.key,
        keys,
        (await db.receipt('w'))?.status,
        await db.add('n', -5, { min: 0 }).catch((error) => error.name),
        (await db.status()).name,
      ];
    });
    expect(seen).toEqual([
      { status: 'committed' },
      'n',
      ['c/1', 'm', 'n'],
      'committed',
      'RejectedError',
      'tabs',
    ]);
    await host.close();
    expect(await tab.evaluate(() => db.add('n', 1).then(() => db.get('n')))).toBe(3);
  });
});
