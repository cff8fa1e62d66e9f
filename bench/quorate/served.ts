// Three voters, each a `quorate serve` as a user would run it, and an HTTP client in a fourth process.
import { execFileSync } from 'node:child_process';
import type { Status } from 'quorate';
import { type Child, startChild } from '../harness/children.ts';
import { demandEqual, itemAt } from '../harness/failure.ts';
import { loopback } from '../harness/loopback.ts';
import { until } from '../harness/waiting.ts';
import { startWorker } from '../harness/worker.ts';
import type { Pace, Tally } from '../load/drive.ts';
import type { HttpClientCommands } from './http-client-process.ts';
import type { Profile } from './member.ts';
import { commandPath } from './package.ts';
import { Space } from './space.ts';

export interface Served {
  write(pace: Pace): Promise<Tally>;
  /** Waits until all hold the same data, and fails unless that is this many keys. */
  check(keys: number): Promise<void>;
  stop(): Promise<void>;
}

interface Server {
  readonly child: Child;
  readonly address: string;
  readonly token: string;
}

async function serve(
  directory: string,
  peers: readonly Server[],
  profile: Profile | undefined,
): Promise<Server> {
  const command = [commandPath(), '-C', directory];
  const token = execFileSync(process.execPath, [...command, 'token'], { encoding: 'utf8' }).trim();
  const child = startChild(process.execPath, [
    ...(profile ? ['--cpu-prof', `--cpu-prof-dir=${profile.directory}`] : []),
    ...[...command, 'serve', '--listen', `${loopback}:0`],
    ...peers.flatMap(({ address }) => ['--peer', address]),
  ]);
  let address = '';
  await until('serve listens', async () => {
    if (child.process.exitCode !== null) throw new Error(`serve ended:\n${child.output()}`);
    address = /"address":"(.+?)"/.exec(child.output())?.[1] ?? '';
    return address !== '';
  });
  return { child, address, token };
}

async function statusOf({ address, token }: Server): Promise<Status> {
  const headers = { authorization: `Bearer ${token}` };
  const response = await fetch(`${address.replace('ws', 'http')}/v1/status`, { headers });
  return (await response.json()) as Status;
}

export async function startServed(profile?: Profile): Promise<Served> {
  const space = await Space.connected();
  await space.stop();
  const servers: Server[] = [];
  for (const { directory } of space.members) servers.push(await serve(directory, servers, profile));
  const statuses = (): Promise<Status[]> => Promise.all(servers.map(statusOf));
  await until('all are connected', async () =>
    (await statuses()).every(({ connected }) => connected.length === servers.length - 1),
  );
  const { address, token } = itemAt(servers, 0);
  const client = startWorker<HttpClientCommands>(
    new URL('http-client-process.js', import.meta.url),
  );
  return {
    write: (pace) => client.call.write(address, token, pace),
    async check(keys) {
      let all: Status[] = [];
      await until('every replica has decided every write', async () => {
        all = await statuses();
        return all.every(({ pending, slot }) => pending === 0 && slot === all[0]?.slot);
      });
      for (const status of all) {
        demandEqual(`the keys of ${status.name}`, status.keys, keys);
        demandEqual(`the digest of ${status.name}`, status.digest, all[0]?.digest);
      }
    },
    async stop() {
      await client.stop();
      for (const { child } of servers) child.process.kill('SIGTERM');
      await Promise.all(servers.map(({ child }) => child.ended));
    },
  };
}
