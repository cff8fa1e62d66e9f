// Real browsers for the system tests. Playwright's own download is never used.
import { type ChildProcess, spawn } from 'node:child_process';
import { accessSync, constants, statSync, writeFileSync } from 'node:fs';
import { delimiter, join, resolve } from 'node:path';
import { type Browser, chromium } from 'playwright-core';

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function findBrowser(title: string, names: string[]): string {
  const variable = title.toUpperCase();
  const chosen = process.env[variable];
  const folders = (process.env.PATH ?? '').split(delimiter).filter(Boolean);
  const found = (chosen ? [chosen] : names)
    .flatMap((name) => (/[\\/]/.test(name) ? name : folders.map((folder) => resolve(folder, name))))
    .find(isProgram);
  if (found !== undefined) return found;
  throw new Error(
    chosen
      ? `$${variable} is "${chosen}", which is not a program that can be run.`
      : `These tests need ${title}, and there is none on PATH. Install it (on Debian: apt-get install ${names[0]}), or set $${variable} to its path.`,
  );
}

/** Headless, and silent on the network but for what its pages ask for. The caller closes it. */
export async function launchChromium(): Promise<Browser> {
  return chromium.launch({
    executablePath: findBrowser('Chromium', ['chromium', 'chromium-browser']),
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

/**
 * Headless, on one page of a server on loopback. Playwright drives only its own build of Firefox, so the
 * page has to report to that server. The caller kills it.
 */
export function launchFirefox(page: URL, profile: string): ChildProcess {
  const preferences = {
    // Should any service be left on, it can look up no name, and gets no further than the page's server.
    'network.dns.disabled': true,
    'network.trr.mode': 5,
    'network.proxy.type': 1,
    'network.proxy.http': page.hostname,
    'network.proxy.http_port': Number(page.port),
    'network.proxy.ssl': page.hostname,
    'network.proxy.ssl_port': Number(page.port),
    'network.proxy.allow_bypass': false,
    'network.proxy.failover_direct': false,
    'network.captive-portal-service.enabled': false,
    'network.connectivity-service.enabled': false,
    'app.normandy.enabled': false,
    'app.update.disabledForTesting': true,
    'browser.newtabpage.enabled': false,
    'browser.newtab.preload': false,
    'browser.region.network.url': '',
    'browser.safebrowsing.downloads.enabled': false,
    'browser.safebrowsing.malware.enabled': false,
    'browser.safebrowsing.phishing.enabled': false,
    'browser.safebrowsing.update.enabled': false,
    'browser.startup.homepage_override.mstone': 'ignore',
    'browser.topsites.contile.enabled': false,
    'datareporting.healthreport.uploadEnabled': false,
    'datareporting.policy.dataSubmissionEnabled': false,
    'datareporting.usage.uploadEnabled': false,
    'dom.push.connection.enabled': false,
    'extensions.getAddons.cache.enabled': false,
    'extensions.systemAddon.update.enabled': false,
    'extensions.update.enabled': false,
    'media.gmp-manager.updateEnabled': false,
    'services.settings.server': 'data:,#remote-settings-dummy/v1',
    'dom.max_script_run_time': 0,
  };
  const lines = Object.entries(preferences).map(
    ([name, value]) => `user_pref("${name}", ${JSON.stringify(value)});\n`,
  );
  writeFileSync(join(profile, 'user.js'), lines.join(''));
  const args = ['--headless', '--no-remote', '--profile', profile, page.href];
  return spawn(findBrowser('Firefox', ['firefox-esr', 'firefox']), args, {
    env: { ...process.env, HOME: profile, MOZ_DISABLE_NONLOCAL_CONNECTIONS: '1' },
    stdio: 'ignore',
  });
}
