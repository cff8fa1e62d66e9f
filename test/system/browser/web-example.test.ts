// examples/web in real Chromium. SCREENSHOTS=FOLDER keeps pictures of both devices.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import type { Browser, Page } from 'playwright-core';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { launchChromium } from '../browser-support.ts';

let browser: Browser;
let server: ChildProcess;
let url: string;

beforeAll(async () => {
  browser = await launchChromium();
  const script = join(import.meta.dirname, '../../../examples/web/server.mjs');
  server = spawn(process.execPath, [script, '0'], { stdio: ['ignore', 'pipe', 'inherit'] });
  const [line] = await once(server.stdout as NodeJS.ReadableStream, 'data');
  url = /http:\S+/.exec(String(line))?.[0] as string;
});

afterAll(async () => {
  await browser?.close();
  server?.kill();
});

const eventually = <T>(read: () => Promise<T>) => expect.poll(read, { timeout: 20_000 });
const rowOf = (page: Page, text: string) => () => page.locator('tr', { hasText: text }).innerText();
const journal = (page: Page) => () => page.locator('#journal .badge').allInnerTexts();
const press = (page: Page, name: string) => page.getByRole('button', { name, exact: true }).click();

async function device(errors: Error[]) {
  const profile = await browser.newContext({
    viewport: { width: 560, height: 700 },
    deviceScaleFactor: 1.5,
  });
  const page = await profile.newPage();
  page.on('pageerror', (error) => errors.push(error));
  await page.goto(url);
  await eventually(() => page.locator('#link').innerText()).toBe('Connected');
  await page.evaluate(() => navigator.serviceWorker.ready.then(() => {}));
  return page;
}

test('two profiles go offline, take the same kayak and lesson, and only one keeps each', async () => {
  const errors: Error[] = [];
  const pages = [await device(errors), await device(errors)] as [Page, Page];
  const guests = ['Ada', '<b>Bob</b>'];
  for (const [index, page] of pages.entries()) {
    await page.context().setOffline(true);
    await eventually(() => page.locator('#link').innerText()).toBe('Offline');
    await page.locator('#guest').fill(guests[index] as string);
    for (const name of ['Hire Kayak', 'Book 10:00', 'Hire Wetsuit']) await press(page, name);
    await eventually(journal(page)).toEqual(['tentative', 'tentative', 'tentative']);

    await page.reload();
    await eventually(rowOf(page, 'Kayak')).toMatch(/0 left\s+tentative/);
    await eventually(rowOf(page, '10:00')).toContain(guests[index]);
    await eventually(journal(page)).toEqual(['tentative', 'tentative', 'tentative']);
  }

  const [first, second] = pages;
  await first.context().setOffline(false);
  await eventually(journal(first)).toEqual(['committed', 'committed', 'committed']);
  await second.context().setOffline(false);
  await eventually(journal(second)).toEqual(['committed', 'rejected', 'rejected']);
  expect(await second.locator('#journal small').allInnerTexts()).toEqual([
    expect.stringContaining('must have a unique "time"'),
    expect.stringContaining('below the minimum 0'),
  ]);
  for (const page of pages) {
    await eventually(rowOf(page, 'Kayak')).toMatch(/0 left\s+committed/);
    await eventually(rowOf(page, 'Wetsuit')).toMatch(/4 left\s+committed/);
    await eventually(rowOf(page, '10:00')).toMatch(/Ada\s+committed/);
  }

  await second.getByLabel('Work offline').check();
  await second.locator('#guest').fill('Bob');
  await press(second, 'Book 11:00');
  await eventually(rowOf(second, '11:00')).toMatch(/Bob\s+tentative/);
  expect(await rowOf(first, '11:00')()).toContain('Free');
  const folder = process.env.SCREENSHOTS;
  for (const [index, page] of folder ? pages.entries() : [])
    await page.screenshot({ path: join(folder as string, `web-${index + 1}.png`), fullPage: true });
  expect(errors).toEqual([]);
});

test("the example invites no other site's page", async () => {
  const headers = { origin: 'http://other.invalid' };
  expect((await fetch(`${url}/invitation`, { method: 'POST', headers })).status).toBe(403);
});
