// The socket lies in the replica's directory, so whoever finds the store finds it too.

import { once } from 'node:events';
import fs from 'node:fs';
import { connect, type Server, type Socket } from 'node:net';
import { join } from 'node:path';
import { systemCode } from '../../base/errors.ts';
import { CommandError } from '../failure.ts';

const socketName = 'command.sock';
/** The smallest limit among the systems: macOS allows 104 bytes with the closing zero. */
const maxPathBytes = 103;
const onWindows = process.platform === 'win32';

/** Only the holder of the store may call this: any socket that it finds is therefore stale. */
export async function listenIn(directory: string, server: Server): Promise<void> {
  removeSocket(directory);
  if (onWindows) {
    // A pipe has no place in the directory, so a file there gives its unguessable name.
    const pipe = `\\\\.\\pipe\\quorate-${crypto.randomUUID()}`;
    await once(server.listen(pipe), 'listening');
    fs.writeFileSync(join(directory, socketName), pipe);
    return;
  }
  await withShortPath(directory, (path) => {
    // Binding is synchronous, so the socket is private from its first moment.
    const mask = process.umask(0o077);
    try {
      return once(server.listen(path), 'listening');
    } finally {
      process.umask(mask);
    }
  });
}

export function removeSocket(directory: string): void {
  try {
    fs.unlinkSync(join(directory, socketName));
  } catch {
    // Usually it is not there. Any other cause shows when the next holder listens.
  }
}

/** Undefined if no command answers in the directory. */
export async function dial(directory: string): Promise<Socket | undefined> {
  const file = join(directory, socketName);
  if (!fs.existsSync(file)) return undefined;
  try {
    if (onWindows) return await connectTo(fs.readFileSync(file, 'utf8'));
    return await withShortPath(directory, connectTo);
  } catch (error) {
    if (systemCode(error) !== 'EACCES') return undefined;
    throw new CommandError(
      'LOCKED',
      `${file} belongs to another user. Run this as that user, or remove the file if no command is running.`,
    );
  }
}

/** Changes whenever a command takes or leaves the store, because its socket comes or goes. */
export function lastTurnover(directory: string): number | undefined {
  return fs.statSync(directory, { throwIfNoEntry: false })?.mtimeMs;
}

/** Keeps other commands waiting, where they would give up on a store that stays locked. */
export function showActivity(directory: string): void {
  fs.utimes(directory, new Date(), new Date(), () => {});
}

async function connectTo(path: string): Promise<Socket> {
  const socket = connect({ path });
  socket.on('error', () => {});
  await once(socket, 'connect');
  return socket;
}

/** A socket's path is limited, so a deep directory is reached through a short-lived link. */
async function withShortPath<T>(directory: string, use: (path: string) => Promise<T>): Promise<T> {
  const fits = (path: string): boolean => Buffer.byteLength(path) <= maxPathBytes;
  if (fits(join(directory, socketName))) return use(join(directory, socketName));
  const preferred = join(process.env.TMPDIR || '/tmp', 'quorate-');
  const roomy = fits(join(`${preferred}XXXXXX`, 'd', socketName));
  const scratch = fs.mkdtempSync(roomy ? preferred : '/tmp/quorate-');
  try {
    fs.symlinkSync(directory, join(scratch, 'd'));
    return await use(join(scratch, 'd', socketName));
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true });
  }
}
