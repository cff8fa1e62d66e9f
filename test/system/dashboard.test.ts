// The dashboard in real Chromium, against a real `quorate serve`.
import type { Browser, Locator, Page } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { CliReplica, eventually, voters } from '../support/cli.ts';
import { launchChromium } from './browser-support.ts';

let browser: Browser;
beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser?.close());

/** Serves `replica` to a new browser profile, which may break no policy and ask no other origin. */
async function visit(replica: CliReplica, { width = 1280, signedIn = true } = {}) {
  const token = await newToken(replica);
  const { server, address } = await replica.serve();
  const origin = address.replace('ws:', 'http:');
  const context = await browser.newContext({ viewport: { width, height: 740 } });
  const faults: string[] = [];
  await context.route(
    (url) => url.origin !== origin,
    (route) => {
      faults.push(`Asked for ${route.request().url()}`);
      return route.abort();
    },
  );
  const page = await context.newPage();
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => {
    if (/Content.Security.Policy/i.test(message.text())) faults.push(message.text());
  });
  onTestFinished(async () => {
    await context.close();
    await server.stop();
    expect(faults).toEqual([]);
  });
  await page.goto(signedIn ? `${origin}/#token=${token.token}` : origin);
  return { page, server, address, origin, token };
}

async function newToken(replica: CliReplica, ...flags: string[]) {
  return (await replica.ok('token', ...flags)).json as { name: string; token: string };
}

const panel = (page: Page, name: string) => page.getByRole('region', { name });
const row = (page: Page, name: string, text: string) =>
  panel(page, name).getByRole('row').filter({ hasText: text });
const shows = (place: Locator, text: string | RegExp) =>
  eventually(async () => expect(await place.innerText()).toMatch(text));
const hasFocus = (place: Locator) => place.evaluate((node) => node.matches(':focus'));

async function putAll(replica: CliReplica, entries: [key: unknown, value: unknown][]) {
  const then = entries.map(([put, value]) => ({ put, value }));
  const run = await replica.pipe(JSON.stringify({ then }), 'tx', '-');
  expect(run.code, run.stderr).toBe(0);
}

async function tabTo(page: Page, target: Locator): Promise<void> {
  for (let presses = 0; presses < 60; presses++) {
    if (await hasFocus(target)) return;
    await page.keyboard.press('Tab');
  }
  throw new Error(`Tab never reaches ${target}.`);
}

test('asks for a token, keeps it for the tab, and says when it is revoked', async () => {
  const desk = await CliReplica.init('desk');
  const { page, origin, token } = await visit(desk, { signedIn: false });
  await shows(page.getByRole('main'), /quorate .*token/);
  for (const [typed, answer] of [
    ['två ord', 'not a token'],
    ['wrong', 'does not accept'],
  ] as const) {
    await page.getByLabel('Token').fill(typed);
    await page.keyboard.press('Enter');
    await shows(page.getByRole('alert'), answer);
  }
  await page.getByLabel('Token').fill(token.token);
  await page.keyboard.press('Enter');
  await panel(page, 'Members').waitFor();
  await page.reload();
  await shows(row(page, 'Members', 'desk'), /admin\s+1\s+this replica/);

  await page.getByRole('button', { name: 'Sign out' }).click();
  expect(await page.evaluate('sessionStorage.length + localStorage.length')).toBe(0);
  await page.goto(`${origin}/#token=${token.token}`);
  await panel(page, 'Members').waitFor();
  expect(page.url()).toBe(`${origin}/`);

  await desk.ok('token', 'revoke', token.name);
  await shows(page.getByRole('alert'), 'revoked');
  expect(await panel(page, 'Members').count()).toBe(0);
});

test('follows a write from tentative, through its election, to committed', async () => {
  const { desk, van, shop } = await voters('desk', 'van', 'shop', 'ship', 'clinic');
  const { page, address } = await visit(desk);
  const election = panel(page, 'Election');
  await shows(election, 'No election is in progress');
  const prefix = page.getByLabel('Key prefix');
  await prefix.fill('seat/');

  await desk.ok('put', 'seat/12A', 'Ada');
  await shows(row(page, 'Data', 'seat/12A'), /"Ada"\s+Tentative/);
  await shows(row(page, 'Pending writes', 'seat/12A'), 'desk');

  await van.ok('sync', address);
  await shows(election, 'Waiting for shop, ship and clinic');
  await shows(election, 'To make it final, sync with shop, ship or clinic.');
  await election
    .getByRole('img', {
      name: /A quorum is 3 of the total weight of 5\..*vote of desk and van \(weight 2\)/,
    })
    .waitFor();
  await shows(row(page, 'Members', 'van'), /\d\ss ago/);
  await shows(row(page, 'Members', 'clinic'), 'Awaited');

  await shop.ok('sync', address);
  await election.getByRole('img', { name: /Confirmed by desk and shop/ }).waitFor();

  await van.ok('sync', address);
  await shows(row(page, 'Data', 'seat/12A'), /"Ada"\s+Committed/);
  await shows(election, 'No election is in progress');
  await panel(page, 'Commit delay').getByRole('img', { name: '1 write became final' }).waitFor();

  expect(await prefix.inputValue()).toBe('seat/');
  expect(await hasFocus(prefix)).toBe(true);
  expect(await page.evaluate('scrollY')).toBeGreaterThan(0);
});

test('gives the reason for a rejection, which only a token that writes can dismiss', async () => {
  const { desk, van, shop } = await voters('desk', 'van', 'shop');
  const elsewhere = await shop.serve();
  await van.ok('put', 'seat/12A', 'Grace');
  await van.ok('sync', elsewhere.address);
  await elsewhere.server.stop();
  await desk.ok('put', 'seat/12A', 'Ada', '--if-absent', '--id', 'booking/1?#');
  const reader = await newToken(desk, '--read-only');
  const { page, address, origin, token } = await visit(desk, { signedIn: false });
  await page.goto(`${origin}/#token=${reader.token}`);

  await shows(row(page, 'Data', 'seat/12A'), /"Ada"\s+Tentative/);
  await page.getByRole('radio', { name: 'Committed only' }).check();
  await shows(panel(page, 'Data'), 'No keys here');
  await van.ok('sync', address);
  const rejected = panel(page, 'Rejected writes');
  await shows(rejected, /seat\/12A.* must be absent, but it holds "Grace"/);
  await shows(row(page, 'Data', 'seat/12A'), /"Grace"\s+Committed/);

  await rejected.getByRole('button', { name: 'Dismiss' }).click();
  await shows(rejected, 'read-only');
  await page.goto(`${origin}/#token=${token.token}`);
  await rejected.getByRole('alert').waitFor({ state: 'detached' });
  await rejected.getByRole('button', { name: 'Dismiss' }).press('Enter');
  await shows(rejected, 'No rejections');
  expect(await hasFocus(rejected)).toBe(true);
});

test('shows stored text as text, and fits a phone', async () => {
  const { desk, van } = await voters('desk', 'van', 'w'.repeat(32), 'ship', 'clinic');
  await putAll(desk, [
    ['<img src=x id=stored>', '<script id=stored>document.title = "ran"</script>'],
    ['bill\u202efdp.exe', 'a\u001b[31m\u2066\u0085b'],
    ['k'.repeat(400), `${'v'.repeat(2000)}end`],
    [{ $bytes: '/wA=' }, { $bigint: '12345678901234567891' }],
  ]);
  const { page, address } = await visit(desk, { width: 360 });
  await van.ok('sync', address);
  await shows(panel(page, 'Election'), 'Cut ');

  const data = panel(page, 'Data');
  await shows(row(page, 'Data', '<img src=x id=stored>'), '<script id=stored>');
  await shows(panel(page, 'Pending writes'), '<img src=x id=stored>');
  await shows(row(page, 'Data', 'bill\\u202efdp.exe'), 'a\\u001b[31m\\u2066\\u0085b');
  await shows(row(page, 'Data', '/wA='), '12345678901234567891');
  expect(await page.locator('#stored').count()).toBe(0);
  expect(await page.getByRole('main').textContent()).not.toMatch(/[\p{Cc}\p{Bidi_Control}]/u);

  expect(await data.innerText()).not.toContain('vend');
  await data.getByRole('button', { name: 'Show more' }).last().click();
  await shows(data, 'vend');
  await panel(page, 'Election').getByText('The same in words').first().click();
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(360);
});

test('browses data by keyboard alone', async () => {
  const desk = await CliReplica.init('desk');
  const items = Array.from({ length: 15 }, (_, n): [string, number] => [`item/${n + 10}`, n]);
  await putAll(desk, [...items, ['other', 1]]);
  const { page } = await visit(desk);
  const data = panel(page, 'Data');
  const keys = () => data.getByRole('rowheader').allInnerTexts();
  await shows(data, 'item/10');

  await tabTo(page, page.getByRole('link', { name: 'Data' }));
  await page.keyboard.press('Enter');
  await page.keyboard.press('Tab');
  await page.keyboard.type('item/');
  await page.keyboard.press('Tab');
  const answered = page.waitForResponse(/view=committed/);
  await page.keyboard.press('ArrowRight');
  await answered;

  const next = data.getByRole('button', { name: 'Next', disabled: false });
  await tabTo(page, next);
  await page.keyboard.press('Enter');
  await eventually(async () => expect(await keys()).toEqual(items.slice(10).map(([key]) => key)));
  expect(await hasFocus(data.getByRole('button', { name: 'Next', disabled: true }))).toBe(true);
  await page.keyboard.press('Shift+Tab');
  await page.keyboard.press('Space');
  await shows(data, 'item/10');
});

test('says when the server is gone, and carries on when it is back', async () => {
  const desk = await CliReplica.init('desk');
  const { page, server, origin } = await visit(desk);
  await shows(page.getByRole('banner'), 'Live');
  await server.stop();
  await shows(page.getByRole('alert'), 'The server cannot be reached');
  await shows(page.getByRole('banner'), 'Not live');

  await desk.ok('put', 'meanwhile', '1');
  await desk.serve('--listen', new URL(origin).host);
  await shows(panel(page, 'Data'), 'meanwhile');
  await page.getByRole('alert').waitFor({ state: 'detached' });
});

test('says when the replica has stopped', async () => {
  const { desk, van, shop } = await voters('desk', 'van', 'shop');
  const { page, address } = await visit(desk);
  await shows(page.getByRole('banner'), 'Live');
  await desk.ok('member', 'leave');
  await van.run('sync', address);
  await shop.run('sync', address);
  await shows(page.getByRole('alert').first(), 'This replica has stopped (REMOVED)');
});

test('shows shared files and their history, with names as text', async () => {
  const { desk, van } = await voters('desk', 'van');
  const { page, address } = await visit(desk);
  await shows(panel(page, 'Files'), 'No files are shared');
  const name = '<img src=x onerror=alert(1)> 100%.txt';
  for (const text of ['one', 'three']) await desk.pipe(text, 'file', 'put', `plans/${name}`, '-');
  await panel(page, 'Files').getByRole('button', { name: 'plans/' }).click();
  await shows(row(page, 'Files', name), /5 bytes.*1 more member\s+Tentative/);
  await van.ok('sync', address);
  await shows(row(page, 'Files', name), 'Committed');
  await panel(page, 'Files').getByRole('button', { name }).click();
  await shows(panel(page, 'Files'), /5 bytes\s+Current.*3 bytes\s+Replaced/s);
});
