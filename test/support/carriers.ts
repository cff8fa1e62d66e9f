// The places where parcels wait, all on this machine, and a search of what they have stored.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { inflateRawSync } from 'node:zlib';
import { expect, onTestFinished } from 'vitest';
import type { Database } from '../../src/index.ts';
import { Relay } from '../../src/network.ts';

export const filesUnder = (path: string): string[] =>
  statSync(path).isDirectory()
    ? readdirSync(path).flatMap((name) => filesUnder(join(path, name)))
    : [path];

/** Those of the words that any file, or its name, has: as they are, in hex, or merely compressed. */
export function wordsFoundIn(path: string, words: readonly string[]) {
  const files = filesUnder(path).filter((file) => statSync(file).isFile());
  expect(files.length).toBeGreaterThan(0);
  const texts = files.flatMap((file) => {
    const bytes = readFileSync(file);
    const inflated = Array.from({ length: Math.min(bytes.length, 600) }, (_, start) => {
      try {
        return inflateRawSync(bytes.subarray(start)).toString('latin1');
      } catch {
        return '';
      }
    });
    return [file.slice(path.length), bytes.toString('latin1'), bytes.toString('hex'), ...inflated];
  });
  return words.filter((word) => texts.some((text) => text.includes(word)));
}

export async function startS3(directory: string) {
  mkdirSync(directory, { recursive: true });
  const flags = ['--openssl-legacy-provider', '--no-deprecation'];
  const server = spawn(
    process.execPath,
    [...flags, join(import.meta.dirname, 's3-server.cjs'), directory],
    { stdio: ['pipe', 'pipe', 'inherit'] },
  );
  onTestFinished(async () => void (await Promise.all([once(server, 'close'), server.kill()])));
  const port = Number(await once(server.stdout, 'data'));
  const credentials = { accessKeyId: 'S3RVER', secretAccessKey: 'S3RVER' };
  return {
    endpoint: `http://127.0.0.1:${port}`,
    region: 'us-east-1',
    credentials,
    useMachineRole: false,
  };
}

export async function startRelay(directory: string) {
  const relay = await Relay.open(directory);
  onTestFinished(() => relay.close());
  const { address } = await relay.listen({ port: 0 });
  const admit = async (...terms: Parameters<typeof relay.users.admit>) =>
    address.replace('//', `//${(await relay.users.admit(...terms)).token}@`);
  return { relay, admit };
}

/** Lets each in turn take its step, until all stand at one slot with nothing pending. Gives the laps. */
export async function goRound(members: Database[], step: (db: Database) => Promise<unknown>) {
  for (let lap = 1; lap <= 10; lap++) {
    for (const db of members) await step(db);
    const [first, ...rest] = await Promise.all(members.map((db) => db.status()));
    const isLevel = rest.every(
      ({ pending, slot, digest }) =>
        pending === 0 && slot === first?.slot && digest === first.digest,
    );
    if (first?.pending === 0 && isLevel) return lap;
  }
  throw new Error('The members did not settle.');
}
