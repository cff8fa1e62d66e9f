// Real Chromium for the system tests. Playwright's own download is never used.
import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import { type Browser, chromium } from 'playwright-core';

const names = ['chromium', 'chromium-browser'];

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function findChromium(): string {
  const chosen = process.env.CHROMIUM;
  const folders = (process.env.PATH ?? '').split(delimiter).filter(Boolean);
  const found = (chosen ? [chosen] : names)
    .flatMap((name) => (/[\\/]/.test(name) ? name : folders.map((folder) => resolve(folder, name))))
    .find(isProgram);
  if (found !== undefined) return found;
  throw new Error(
    chosen
      ? `$CHROMIUM is "${chosen}", which is not a program that can be run.`
      : 'These tests need Chromium, and there is none on PATH. Install it (on Debian: apt-get install chromium), or set $CHROMIUM to its path.',
  );
}

/** Headless, and silent on the network but for what its pages ask for. The caller closes it. */
export async function launchChromium(): Promise<Browser> {
  return chromium.launch({
    executablePath: findChromium(),
    args: [
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
      '--disable-quic',
      '--disable-gpu',
      '--no-first-run',
    ],
  });
}
