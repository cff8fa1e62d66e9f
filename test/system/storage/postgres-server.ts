// Debian's PostgreSQL, or the one in $POSTGRES_BIN, in a temporary directory, on loopback.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, readdirSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { temporaryDirectory } from '../../support/cli.ts';

const versions = '/usr/lib/postgresql';
const password = 'pass word';

export async function startPostgres() {
  const root = temporaryDirectory();
  chmodSync(root, 0o777);
  writeFileSync(join(root, 'password'), password);
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');

  // It refuses to run as root.
  const user = process.getuid?.() === 0 ? { uid: 65_534, gid: 65_534 } : {};
  const bin =
    process.env.POSTGRES_BIN ?? join(versions, readdirSync(versions).at(-1) as string, 'bin');
  const tool = (name: string, ...words: string[]) =>
    promisify(execFile)(join(bin, name), ['-D', 'data', ...words], {
      cwd: root,
      env: { LC_ALL: 'C' },
      ...user,
    });
  await tool('initdb', '-U', 'quorate', '-A', 'scram-sha-256', '--pwfile=password', '--no-sync');
  // As some clusters are set. The store must overrule it.
  const settings = `-p ${port} -h 127.0.0.1 -k '' -c synchronous_commit=off`;
  const addressAt = (at: number) =>
    `postgres://quorate:${encodeURIComponent(password)}@127.0.0.1:${at}/postgres`;
  const server = {
    port,
    addressAt,
    address: addressAt(port),
    start: () => tool('pg_ctl', 'start', '-w', '-l', 'log', '-o', settings),
    /** With no checkpoint, as in a crash. */
    crash: () => tool('pg_ctl', 'stop', '-w', '-m', 'immediate'),
    async query(text: string, values: unknown[] = []) {
      const client = new pg.Client(server.address);
      await client.connect();
      return (await client.query(text, values).finally(() => client.end())).rows;
    },
  };
  await server.start();
  return server;
}
