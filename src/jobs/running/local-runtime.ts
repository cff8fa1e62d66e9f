// The runtime on a real machine: directories on its disk, and child processes.
import { createWriteStream } from 'node:fs';
import { mkdir, realpath, stat } from 'node:fs/promises';
import { type AddressInfo, createServer, isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { InvalidInputError, messageOf } from '../../base/errors.ts';
import { quoted } from '../../base/words.ts';
import type { Database } from '../../database/database.ts';
import { parseText } from '../../database/options.ts';
import { parseWord } from '../parsing.ts';
import type { WorkerOptions } from '../types.ts';
import type { JobRuntime, RunDirectory } from '../worker/runtime.ts';
import { clear } from './clearing.ts';
import { gather, jobFileAt } from './gathering.ts';
import { measureMachine } from './machine.ts';
import { Processes } from './processes.ts';

const firstAddress = (): string =>
  Object.values(networkInterfaces())
    .flat()
    .find((one) => one?.family === 'IPv4' && !one.internal)?.address ?? '127.0.0.1';

export async function openLocalRuntime(db: Database, options: WorkerOptions): Promise<JobRuntime> {
  const address =
    options.address !== undefined && isIP(options.address)
      ? options.address
      : parseWord(options.address ?? firstAddress(), 'An address');
  if (!isIP(address) && address.includes(':'))
    throw new InvalidInputError(`The address is a host with no port, not ${quoted(address)}.`);
  const workDirectory =
    options.workDirectory === undefined
      ? join(db.workspace('jobs').directory, 'work')
      : resolve(parseText(options.workDirectory, 'The work directory'), `quorate-${db.id}`);
  try {
    // Whatever is there was left by a worker that was killed.
    await clear(workDirectory);
    await mkdir(workDirectory, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw new InvalidInputError(`Cannot use ${workDirectory} for jobs: ${messageOf(error)}.`);
  }
  const machine = await measureMachine(workDirectory);
  const processes = new Processes();
  return {
    machine,
    runDirectoryFor: (name) => runDirectoryIn(join(workDirectory, name), processes, address),
    close: () => processes.close(),
  };
}

function runDirectoryIn(home: string, processes: Processes, address: string): RunDirectory {
  const directory = join(home, 'job');
  return {
    async make(directories) {
      await mkdir(directory, { recursive: true, mode: 0o700 });
      for (const name of directories) await mkdir(join(directory, name), { recursive: true });
    },
    async put(name, bytes, executable) {
      const path = join(directory, name);
      await mkdir(dirname(path), { recursive: true });
      await pipeline(bytes, createWriteStream(path, { mode: executable ? 0o755 : 0o644 }));
    },
    freeEndpoint: () => freeEndpointOn(address),
    start: (launch) => processes.start({ ...launch, directory, logDirectory: home }),
    async log(stream) {
      const path = join(home, stream);
      return jobFileAt(path, stream, await stat(path).catch(() => ({ size: 0, mode: 0 })));
    },
    async gather(name, into, onFlaw) {
      const above = dirname(name);
      if ((await realpath(join(directory, above))) !== join(await realpath(directory), above))
        throw new InvalidInputError(`${quoted(above)} is a link, or lies beneath one.`);
      await gather(join(directory, name), name, into, { onFlaw });
    },
    clear: () => clear(home),
  };
}

/** Nothing keeps the port free until the job takes it, but the system hands ports out in turn. */
function freeEndpointOn(host: string): Promise<string> {
  return new Promise((resolve, reject) => {
    const server = createServer().once('error', reject);
    server.listen(0, host, () => {
      const { port } = server.address() as AddressInfo;
      server.close(() => resolve(`${host.includes(':') ? `[${host}]` : host}:${port}`));
    });
  });
}
