// `quorate/browser` and `quorate/react` in real Chromium, against a replica in this process.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import type { Browser, BrowserContext } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import type * as Quorate from '../../../src/browser/index.ts';
import { dataOf, weightsAt, workspace } from '../../support/spaces.ts';
import { launchChromium } from '../browser-support.ts';

declare global {
  var quorate: typeof Quorate;
  var db: Quorate.BrowserDatabase;
  var seen: unknown[];
  var showCount: (collection: unknown) => void;
}

const root = join(import.meta.dirname, '../../..');
const module = readFileSync(join(root, 'dist/browser/quorate.js'));
const reactApp = `
  import { createElement, StrictMode } from 'react';
  import { createRoot } from 'react-dom/client';
  import { useLiveQuery } from 'quorate/react';
  function Count({ notes }) {
    const { items, isLoading } = useLiveQuery(() => notes.live({ index: 'stars', gte: 3 }), [notes]);
    return createElement('p', null, isLoading ? 'loading' : items.map((item) => item.id + ' ' + item.committed).join() || 'none');
  }
  globalThis.showCount = (notes) =>
    createRoot(document.body.appendChild(document.createElement('div'))).render(createElement(StrictMode, null, createElement(Count, { notes })));`;

let browser: Browser;
beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser?.close());

const eventually = <T>(read: () => Promise<T>) => expect.poll(read, { timeout: 30_000 });

async function setUp(edition?: number) {
  const hub = await workspace().create('hub', { edition });
  const { address } = await hub.listen({
    port: 0,
    onRequest: ({ url }, response) =>
      url === '/quickjs.wasm'
        ? response.end(readFileSync(join(root, 'dist/browser/quickjs.wasm')))
        : url === '/quorate.js'
          ? response.setHeader('content-type', 'text/javascript').end(module)
          : response
              .setHeader('content-type', 'text/html')
              .end(
                `<body><script type=module>globalThis.quorate = await import('/quorate.js')</script>`,
              ),
  });
  const newProfile = async () => {
    const profile = await browser.newContext();
    onTestFinished(() => profile.close());
    return profile;
  };
  const newTab = async (profile: BrowserContext) => {
    const page = await profile.newPage();
    await page.goto(address.replace('ws:', 'http:'));
    await page.waitForFunction(() => globalThis.quorate);
    return page;
  };
  const openTab = async (profile: BrowserContext) => {
    const page = await newTab(profile);
    await page.evaluate(async () => {
      globalThis.db = await quorate.open('app');
    });
    return page;
  };
  const joinTab = async (options: Quorate.BrowserJoinOptions) => {
    const page = await newTab(await newProfile());
    await page.evaluate(
      async ({ token, address, options }) => {
        globalThis.db = await quorate.join('app', token, address, options);
      },
      { token: await hub.invite(), address, options },
    );
    return page;
  };
  return { hub, address, newProfile, newTab, openTab, joinTab };
}

test('the module is under 150 KB gzipped', () => {
  expect(gzipSync(module).length).toBeLessThan(150_000);
});

test('a browser has no weight unless it asks, and then commits need it', async () => {
  const { hub, address, joinTab } = await setUp();
  await joinTab({ name: 'guest' });
  const voter = await joinTab({ name: 'voter', vote: true });
  await eventually(() => weightsAt(hub)).toEqual({ hub: 1, guest: 0, voter: 1 });
  const receipt = await hub.put('k', 1);
  expect(receipt.status).toBe('tentative');
  await voter.evaluate((address) => db.sync(address), address);
  expect(receipt.status).toBe('committed');
});

test('a browser upgrades a space of its own, and one that it joined', async () => {
  const { hub, address, joinTab, newProfile, newTab } = await setUp(1);
  const tab = await joinTab({ name: 'tab' });
  await tab.evaluate((address) => db.sync(address), address);
  expect(await tab.evaluate(() => db.status())).toMatchObject({ edition: 1 });
  await tab.evaluate(() => db.upgrade());
  await tab.evaluate((address) => db.sync(address), address);
  expect(await tab.evaluate(() => db.status())).toMatchObject({
    edition: 2,
    digest: (await hub.status()).digest,
  });
  expect((await hub.status()).edition).toBe(2);

  const alone = await newTab(await newProfile());
  const editions = await alone.evaluate(async () => {
    const own = await quorate.create('own', { name: 'own', edition: 1 });
    const before = (await own.status()).edition;
    await (await own.upgrade()).receipt?.outcome;
    return [before, (await own.status()).edition];
  });
  expect(editions).toEqual([1, 2]);
});

test('a procedure runs in the browser as it does in Node, and errors keep their names', async () => {
  const { hub, address, joinTab } = await setUp();
  await hub.procedures.define(
    'sum',
    '(tx, n) => { let sum = 0; for (; n > 0; n--) sum += n; tx.put("sum", sum); return sum; }',
  );
  const tab = await joinTab({ name: 'tab' });
  const seenThere = await tab.evaluate(async (address) => {
    const refusal = await db.procedures
      .call('sum', 1e9)
      .catch((error) => `${error.name}: ${error.message}`);
    const receipt = await db.procedures.call('sum', 100);
    await db.sync(address);
    return [refusal, await receipt.outcome, (await db.status()).digest];
  }, address);
  expect(seenThere).toEqual([
    'RejectedError: the procedure "sum" took more than 50,000,000 steps',
    { status: 'committed', result: 5050 },
    (await hub.status()).digest,
  ]);
});

test('it takes in a snapshot, keeps every kind of value over a reload, and ends with the same digest', async () => {
  const { hub, address, openTab, joinTab } = await setUp();
  const then = Array.from({ length: 3_000 }, (_, n) => ({
    put: `parts/${n}`,
    value: { size: n % 100, é: '😀' },
  }));
  await hub.submit({ then });
  await hub.collection('parts', { indexes: { size: 'size' } });
  await hub.compact();
  const first = await joinTab({ name: 'tab' });
  const id = await first.evaluate(async () => {
    await db.transact(async (tx) => tx.put('copy', await tx.get('parts/7')));
    return (await db.put(Uint8Array.of(255), [new Date(0), 2n ** 70n, Uint8Array.of(0, 255)])).id;
  });
  await first.close();

  const page = await openTab(first.context());
  const found = await page.evaluate(
    async ({ id, address }) => {
      const receipt = await db.receipt(id);
      const before = receipt?.status;
      await db.sync(address);
      const parts = await db.collection('parts', { indexes: { size: 'size' } });
      const { items } = await parts.query({ index: 'size', equals: 99, reverse: true, limit: 2 });
      return [
        before,
        await receipt?.outcome,
        items.map((item) => item.id),
        (await db.status()).digest,
      ];
    },
    { id, address },
  );
  expect(found).toEqual([
    'tentative',
    { status: 'committed' },
    ['999', '99'],
    (await hub.status()).digest,
  ]);
  expect(await hub.get(Uint8Array.of(255))).toEqual([
    new Date(0),
    2n ** 70n,
    Uint8Array.of(0, 255),
  ]);
  expect(await hub.get('copy')).toEqual({ size: 7, é: '😀' });
});

test('tabs share one replica, and each write applies once as the tabs that run it close', async () => {
  const { hub, address, openTab, joinTab } = await setUp();
  const tabs = [await joinTab({ name: 'tabs' })];
  for (let more = 0; more < 3; more++)
    tabs.push(await openTab(tabs[0]?.context() as BrowserContext));
  const last = tabs.pop() as (typeof tabs)[number];
  const adding = last.evaluate(async (address) => {
    db.connect(address);
    globalThis.seen = [];
    (await db.collection('c')).live().subscribe(({ page }) => seen.push(page?.items.length));
    let count = 0;
    const writer = async () => {
      while (!seen.includes('stop')) {
        await db.add('n', 1);
        count++;
      }
    };
    await Promise.all([writer(), writer(), writer()]);
    await (await db.put('c/last', {})).outcome;
    return count;
  }, address);
  for (const tab of tabs) {
    const before = (await hub.get<number>('n')) ?? 0;
    await eventually(async () => (await hub.get<number>('n')) ?? 0).toBeGreaterThan(before + 10);
    await tab.close();
  }
  await last.evaluate(() => seen.push('stop'));
  const count = await adding;
  expect(await dataOf(hub)).toEqual({ n: count, 'c/last': {} });
  await eventually(() => last.evaluate(() => seen.at(-1))).toBe(1);
  expect((await hub.status()).alarms).toEqual([]);
});

test('a tab takes over from one that is suspended, which goes on as a guest when it wakes', async () => {
  const { hub, address, openTab, joinTab } = await setUp();
  const first = await joinTab({ name: 'tabs' });
  const second = await openTab(first.context());
  const tools = await first.context().newCDPSession(first);
  await tools.send('Debugger.enable');
  await tools.send('Debugger.pause');
  await second.evaluate(async () => void (await db.add('n', 1)));
  await tools.send('Debugger.resume');
  await first.evaluate(async (address) => {
    await db.add('n', 1);
    await db.sync(address);
  }, address);
  expect(await dataOf(hub)).toEqual({ n: 2 });
  expect((await hub.status()).alarms).toEqual([]);
});

test('mistakes get clear errors, and destroy waits for no open tab', async () => {
  const { hub, address, newProfile, newTab } = await setUp();
  const page = await newTab(await newProfile());
  const codes = await page.evaluate(
    async ({ token, address }) => {
      const { open, join, create, destroy } = quorate;
      const code = (work: Promise<unknown>) =>
        work.then(
          () => 'done',
          (error) => `${error.name} ${error.code}`,
        );
      const before = [
        await code(open('app')),
        await code(join('app', 'nonsense', address, { name: 'x' })),
      ];
      const db = await join('app', token, address, { name: 'x' });
      const during = [
        await code(join('other', token, address, { name: 'y' })),
        await code(create('app', { name: 'x' })),
        await code(db.add('stock', -1, { min: 0 })),
        await code(db.put('big', 'x'.repeat(5 << 20))),
        await code(db.fresh.get('k', { signal: AbortSignal.timeout(200) })),
        await code(destroy('app')),
      ];
      await db.close();
      return [
        ...before,
        ...during,
        await code(db.get('k')),
        await code(destroy('app')),
        await code(open('app')),
      ];
    },
    { token: await hub.invite(), address },
  );
  expect(codes).toEqual([
    'NoReplicaError NO_REPLICA',
    'InvalidInputError INVALID_INPUT',
    'InvitationError INVITATION_REFUSED',
    'DirectoryInUseError DIRECTORY_IN_USE',
    'RejectedError REJECTED',
    'LimitError LIMIT_EXCEEDED',
    'AbortError ABORTED',
    'LockedError LOCKED',
    'ClosedError CLOSED',
    'done',
    'NoReplicaError NO_REPLICA',
  ]);
});

test("the React hook renders another tab's write, and then its commit", async () => {
  const { address, openTab, joinTab } = await setUp();
  const writer = await joinTab({ name: 'tabs' });
  const page = await openTab(writer.context());
  const { outputFiles } = buildSync({
    stdin: { contents: reactApp, resolveDir: root },
    bundle: true,
    write: false,
  });
  await page.addScriptTag({ content: outputFiles[0]?.text });
  await page.evaluate(async () =>
    showCount(await db.collection('notes', { indexes: { stars: 'stars' } })),
  );
  const text = () => page.locator('p').innerText();
  await eventually(text).toBe('none');
  await writer.evaluate(async () => {
    await db.put('notes/dull', { stars: 1 });
    await db.put('notes/good', { stars: 5 });
  });
  await eventually(text).toBe('good false');
  await writer.evaluate((address) => db.sync(address), address);
  await eventually(text).toBe('good true');
});
