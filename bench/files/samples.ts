// What is synced, and the check that it has arrived.
import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import {
  appendFileSync,
  closeSync,
  cpSync,
  lstatSync,
  openSync,
  readdirSync,
  readSync,
} from 'node:fs';
import { join } from 'node:path';
import { inRepository } from '../harness/paths.ts';
import type { Tally } from './devices.ts';

const pieceBytes = 10_000_000;

function filesUnder(directory: string): { entries: number; files: number; bytes: number } {
  const sum = { entries: 1, files: 0, bytes: 0 };
  for (const entry of readdirSync(directory, { withFileTypes: true })) {
    const path = join(directory, entry.name);
    const bytes = entry.isFile() ? lstatSync(path).size : 0;
    const part = entry.isDirectory()
      ? filesUnder(path)
      : { entries: 1, files: Number(entry.isFile()), bytes };
    for (const name of ['entries', 'files', 'bytes'] as const) sum[name] += part[name];
  }
  return sum;
}

export function copyOfTree(path: string): Tally & { files: number } {
  cpSync(inRepository('node_modules'), path, { recursive: true, verbatimSymlinks: true });
  return filesUnder(path);
}

export function randomFile(path: string, bytes: number): Tally {
  for (let at = 0; at < bytes; at += pieceBytes)
    appendFileSync(path, randomBytes(Math.min(pieceBytes, bytes - at)));
  return { entries: 1, bytes };
}

export function copyWithOneMoreByte(from: string, to: string): Tally {
  const { size } = lstatSync(from);
  const middle = Math.floor(size / 2);
  const [handle, buffer] = [openSync(from, 'r'), Buffer.alloc(pieceBytes)];
  const copy = (start: number, end: number): void => {
    for (let at = start; at < end; at += pieceBytes)
      appendFileSync(
        to,
        buffer.subarray(0, readSync(handle, buffer, 0, Math.min(pieceBytes, end - at), at)),
      );
  };
  copy(0, middle);
  appendFileSync(to, '!');
  copy(middle, size);
  closeSync(handle);
  return { entries: 1, bytes: size + 1 };
}

export function demandAlike(one: string, other: string): void {
  const { status, stdout, stderr } = spawnSync('diff', ['-rq', '--no-dereference', one, other], {
    encoding: 'utf8',
  });
  if (status !== 0)
    throw new Error(`What arrived is not what was sent:\n${stdout.slice(0, 1_000)}${stderr}`);
}

/** So that a tool's flushes do not pay for the making of the sample. */
export function flushDisks(): void {
  spawnSync('sync');
}
