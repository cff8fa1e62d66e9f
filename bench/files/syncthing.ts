// Two Syncthing devices, which know of nothing but each other.
import { spawnSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Child, startChild, stopAll } from '../harness/children.ts';
import { UsageError } from '../harness/failure.ts';
import { freePorts, loopback } from '../harness/loopback.ts';
import { scratchPath } from '../harness/scratch.ts';
import { until } from '../harness/waiting.ts';
import type { Devices } from './devices.ts';

/** STMONITORED spares it the second process, which only restarts the first. */
const env = { PATH: process.env.PATH, HOME: '/nonexistent', STNOUPGRADE: '1', STMONITORED: '1' };
const apiKey = randomUUID();

const options = {
  globalAnnounceEnabled: false,
  localAnnounceEnabled: false,
  announceLANAddresses: false,
  relaysEnabled: false,
  natEnabled: false,
  stunKeepaliveStartS: 0,
  urAccepted: -1,
  crashReportingEnabled: false,
  autoUpgradeIntervalH: 0,
  startBrowser: false,
  // Its guide to tuning recommends these for speed.
  setLowPriority: false,
  progressUpdateIntervalS: -1,
};

export function syncthingVersion(): string {
  const { stdout } = spawnSync('syncthing', ['--version'], { env, encoding: 'utf8' });
  const version = /\d+\.\d+\.\d+/.exec(stdout ?? '')?.[0];
  if (version !== undefined) return version;
  throw new UsageError(
    'syncthing is not on the PATH. On Debian or Ubuntu:\n\n  sudo apt-get install syncthing',
  );
}

class Device {
  readonly home = scratchPath('syncthing');
  readonly folder = `${this.home}-folder`;
  readonly id: string;
  #apiPort = 0;

  constructor() {
    mkdirSync(join(this.folder, '.stfolder'), { recursive: true });
    spawnSync(
      'syncthing',
      ['generate', `--home=${this.home}`, '--no-default-folder', '--skip-port-probing'],
      { env },
    );
    this.id =
      /<device id="([^"]+)"/.exec(readFileSync(join(this.home, 'config.xml'), 'utf8'))?.[1] ?? '';
  }

  /** With no `peerPort` it only listens. */
  async start(peer: Device, port: number, peerPort?: number): Promise<Child> {
    [this.#apiPort = 0] = await freePorts(1);
    const version = /<configuration version="(\d+)"/.exec(
      readFileSync(join(this.home, 'config.xml'), 'utf8'),
    )?.[1];
    const address = peerPort === undefined ? 'dynamic' : `tcp://${loopback}:${peerPort}`;
    const settings = Object.entries({ ...options, listenAddress: `tcp://${loopback}:${port}` });
    // It is told when to scan, as its watcher would wait ten seconds first.
    writeFileSync(
      join(this.home, 'config.xml'),
      `<configuration version="${version}">
        <folder id="shared" path="${this.folder}" type="sendreceive" rescanIntervalS="0" fsWatcherEnabled="false">
          <device id="${this.id}"/><device id="${peer.id}"/><scanProgressIntervalS>-1</scanProgressIntervalS>
        </folder>
        <device id="${this.id}"/>
        <device id="${peer.id}" compression="metadata"><address>${address}</address></device>
        <gui enabled="true" tls="false"><address>${loopback}:${this.#apiPort}</address><apikey>${apiKey}</apikey></gui>
        <options>${settings.map(([name, value]) => `<${name}>${value}</${name}>`).join('')}</options>
      </configuration>`,
    );
    const child = startChild(
      'syncthing',
      ['serve', `--home=${this.home}`, '--no-browser', '--no-restart', '--no-upgrade'],
      { env },
    );
    await until('Syncthing is idle', () =>
      this.status().then(
        ({ state }) => state === 'idle',
        () => false,
      ),
    );
    return child;
  }

  async call(method: string, path: string): Promise<string> {
    const response = await fetch(`http://${loopback}:${this.#apiPort}/rest/${path}`, {
      method,
      headers: { 'X-API-Key': apiKey },
    });
    if (!response.ok)
      throw new Error(`Syncthing answered ${response.status}: ${await response.text()}`);
    return response.text();
  }

  async status(): Promise<{ state: string; localBytes: number; needTotalItems: number }> {
    return JSON.parse(await this.call('GET', 'db/status?folder=shared'));
  }

  async isConnectedTo(peer: Device): Promise<boolean> {
    return JSON.parse(await this.call('GET', 'system/connections')).connections[peer.id].connected;
  }
}

export function syncthingDevices(): Devices {
  const [first, second] = [new Device(), new Device()];
  let children: Child[] = [];
  return {
    folders: [first.folder, second.folder],
    async start(route) {
      const [port = 0, otherPort = 0] = await freePorts(2);
      children = [
        await first.start(second, port),
        await second.start(first, otherPort, await route(port)),
      ];
      await until('the devices have met', () => second.isConnectedTo(first));
      return children;
    },
    async deliver(path) {
      await first.call('POST', `db/scan?folder=shared&sub=${encodeURIComponent(path)}`);
      const { localBytes } = await first.status();
      const isThere = async (): Promise<boolean> => {
        const status = await second.status();
        return status.localBytes === localBytes && status.needTotalItems === 0;
      };
      await until('the files are there', isThere, 100);
    },
    stop: () => stopAll(children),
  };
}
