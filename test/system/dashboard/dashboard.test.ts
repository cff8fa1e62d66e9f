// The dashboard in real Chromium, against a real `quorate serve`.
import { readFileSync, writeFileSync } from 'node:fs';
import type { Browser, Locator, Page } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { CliReplica, eventually, voters } from '../../support/cli.ts';
import { alone, startWorker } from '../../support/http.ts';
import { launchChromium } from '../browser-support.ts';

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
  // Each panel takes its own alert down, so there may be several for a moment.
  await eventually(async () => expect(await page.getByRole('alert').count()).toBe(0));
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

test('submits a job only with a token for jobs, says why it waits, and cancels it', async () => {
  const desk = await CliReplica.init('desk');
  const { page, origin } = await visit(desk, { width: 360 });
  const jobs = panel(page, 'Jobs');
  await shows(jobs, 'No jobs. No workers');
  expect((await jobs.boundingBox())?.height).toBeLessThan(170);
  const asked: string[] = [];
  page.on('request', (request) => asked.push(new URL(request.url()).pathname));
  await eventually(() => expect(asked.filter((path) => path === '/v1/status')).toHaveLength(3));
  expect(asked.join()).not.toMatch(/jobs|workers/);

  async function submit(flags: string[]) {
    await page.goto(`${origin}/#token=${(await newToken(desk, ...flags)).token}`);
    await jobs.getByText('Submit a job').click();
    await jobs.getByLabel('Program').fill('<img src=x id=stored>');
    await jobs.getByLabel('Arguments').fill('two words\n\n$HOME\u202e\n');
    await jobs.getByRole('button', { name: 'Submit' }).click();
  }
  await submit([]);
  await shows(jobs.getByRole('alert'), 'quorate token --jobs');
  await submit(['--jobs']);
  const job = row(page, 'Jobs', '["<img src=x id=stored>","two words","","$HOME\\u202e"]');
  await shows(job, /worker.*Waiting/s);
  expect(await page.locator('#stored').count()).toBe(0);
  await jobs.getByLabel('Environment').fill('PLAIN');
  await jobs.getByRole('button', { name: 'Submit' }).click();
  await shows(jobs.getByRole('alert'), 'NAME=value');
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(360);

  await page.goto(`${origin}/#token=${(await newToken(desk, '--read-only')).token}`);
  await jobs.getByRole('alert').waitFor({ state: 'detached' });
  await job.getByRole('button', { name: 'Cancel' }).click();
  await shows(jobs.getByRole('alert'), 'read-only');
  await page.goto(`${origin}/#token=${(await newToken(desk)).token}`);
  await jobs.getByRole('alert').waitFor({ state: 'detached' });
  await job.getByRole('button', { name: 'Cancel' }).click();
  await shows(job, 'Cancelled');
});

test('shows a worker, and the live log, exit code and outputs of its job', async () => {
  const { db, url, tokens, directory } = await alone();
  await startWorker(db);
  const page = await browser.newPage();
  onTestFinished(() => page.close());
  await page.goto(`${url}/#token=${(await tokens.create({ jobs: true })).token}`);
  const jobs = panel(page, 'Jobs');
  await shows(row(page, 'Jobs', '2 cores'), /desk.*gpu.*0 running/s);

  const script = [
    'for (let n = 1; n <= 600; n++) console.log("line " + n)',
    'setTimeout(() => console.error("<b id=stored>\\x1b[31m"), 200)',
    'fs.writeFileSync("100% #1.txt", process.argv[1])',
    'setInterval(() => fs.existsSync(process.env.GO) && process.exit(0), 20)',
  ].join(';');
  await jobs.getByText('Submit a job').click();
  await jobs.getByLabel('Program').fill(process.execPath);
  await jobs.getByLabel('Arguments').fill(`-e\n${script}\na "b" $c`);
  await jobs.getByLabel('Name').fill('count');
  await jobs.getByLabel('Environment').fill(`GO=${directory}/go`);
  await jobs.getByLabel('Outputs').fill('100% #1.txt');
  await jobs.getByRole('button', { name: 'Submit' }).click();
  await shows(row(page, 'Jobs', '2 cores'), '1 running');
  await jobs.getByRole('button', { name: 'count' }).click();
  await shows(jobs.getByRole('log'), /line 600\s+<b id=stored>\\u001b\[31m/);
  await shows(jobs, 'Without the first 101 lines');
  await shows(row(page, 'Jobs', 'count'), /on desk.*Running/s);
  expect(await page.locator('#stored').count()).toBe(0);

  writeFileSync(`${directory}/go`, '');
  await shows(row(page, 'Jobs', 'count'), /exit code 0.*Succeeded/s);
  const download = page.waitForEvent('download');
  await jobs.getByRole('button', { name: '100% #1.txt' }).click();
  expect(readFileSync(await (await download).path(), 'utf8')).toBe('a "b" $c');

  await jobs.getByRole('button', { name: 'All jobs' }).click();
  await jobs.getByLabel('Program').fill('no-such-program');
  await jobs.getByRole('button', { name: 'Submit' }).click();
  await jobs.getByRole('radio', { name: 'Failed' }).check();
  await shows(row(page, 'Jobs', 'no-such-program'), /exit code 127.*no-such-program.*Failed/s);
  await eventually(async () => expect(await jobs.innerText()).not.toContain('Succeeded'));
});
