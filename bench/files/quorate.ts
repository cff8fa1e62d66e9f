// Two members, each one `quorate serve --folder`.
import { mkdirSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { type Child, startChild, stopAll } from '../harness/children.ts';
import { freePorts, loopback } from '../harness/loopback.ts';
import { inRepository } from '../harness/paths.ts';
import { scratchPath } from '../harness/scratch.ts';
import { until } from '../harness/waiting.ts';
import { importQuorate } from '../quorate/package.ts';
import type { Devices } from './devices.ts';

interface Server {
  readonly child: Child;
  isConnected: boolean;
  /** As of its last pass over the folder. */
  tentative: number | undefined;
  received: number;
}

function serve(directory: string, folder: string, flags: string[], profile?: string): Server {
  const child = startChild(process.execPath, [
    ...(profile ? ['--cpu-prof', `--cpu-prof-dir=${profile}`] : []),
    inRepository('dist/cli/launcher.cjs'),
    ...['-C', directory, 'serve', '--log-format', 'json', '--folder', folder, ...flags],
  ]);
  const server: Server = { child, isConnected: false, tentative: undefined, received: 0 };
  createInterface(child.process.stderr as Readable).on('line', (line) => {
    const { event, level, message, received, tentative } = JSON.parse(line);
    if (level === 'error') throw new Error(message);
    if (event === 'peer') server.isConnected = true;
    if (event !== 'folder') return;
    server.received += received.added + received.changed;
    server.tentative = tentative;
  });
  return server;
}

export async function quorateDevices(profile?: string): Promise<Devices> {
  const { create, join } = await importQuorate();
  const root = scratchPath('quorate');
  const at = (name: string): string => joinPath(root, name);
  const folders = [at('first-folder'), at('second-folder')] as const;
  for (const folder of folders) mkdirSync(folder, { recursive: true });
  const first = await create(at('first'), { name: 'first' });
  const { address } = await first.listen({ port: 0 });
  const second = await join(at('second'), await first.invite(), address, { name: 'second' });
  await second.sync(address);
  await Promise.all([first.close(), second.close()]);

  let servers: Server[] = [];
  return {
    folders,
    async start(route) {
      const [port = 0] = await freePorts(1);
      const sender = serve(at('first'), folders[0], ['--listen', `${loopback}:${port}`], profile);
      await until('the first member serves', () => sender.tentative !== undefined);
      const flags = [
        '--listen',
        `${loopback}:0`,
        '--peer',
        `ws://${loopback}:${await route(port)}`,
      ];
      servers = [sender, serve(at('second'), folders[1], flags, profile)];
      await until('the members have met', () =>
        servers.every((one) => one.isConnected && one.tentative === 0),
      );
      return servers.map(({ child }) => child);
    },
    async deliver(_, { entries }) {
      const [, receiver] = servers as [Server, Server];
      receiver.received = 0;
      await until(
        'the files are there, and final',
        () => receiver.received >= entries && receiver.tentative === 0,
      );
    },
    stop: () => stopAll(servers.map(({ child }) => child)),
  };
}
