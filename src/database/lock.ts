// LevelDB has a lock, but of the POSIX kind, which a process loses when it closes any descriptor of
// the file: a second open in a worker thread, or a backup that reads it, would let another process
// in, and two writers would fork the feed. So the directory also gets a lock that has no such flaw.
import { once } from 'node:events';
import { constants, open, stat } from 'node:fs/promises';
import { createServer } from 'node:net';

export type Unlock = () => Promise<void>;

/** Undefined if someone else holds it. The system releases it when its holder dies. */
export async function tryLock(directory: string): Promise<Unlock | undefined> {
  try {
    const hasSocketNames = ['linux', 'android', 'win32'].includes(process.platform);
    return await (hasSocketNames ? holdSocketName(directory) : holdFileLock(directory));
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === 'EADDRINUSE' || code === 'EAGAIN') return undefined;
    throw error;
  }
}

/** An abstract socket or a named pipe, named after the directory itself and not after a path to it. */
async function holdSocketName(directory: string): Promise<Unlock> {
  // Held open so that, if the directory is deleted meanwhile, no new one gets its number.
  const handle = process.platform === 'win32' ? undefined : await open(directory, 'r');
  try {
    const { dev, ino } = await (handle?.stat({ bigint: true }) ??
      stat(directory, { bigint: true }));
    const path = `${handle ? '\0' : '\\\\.\\pipe\\'}quorate-lock-${dev}-${ino}`;
    const server = createServer((socket) => socket.destroy()).unref();
    await once(server.listen({ path, exclusive: true }), 'listening');
    // The listener keeps `handle` from the garbage collector, even if the database is dropped unclosed.
    const closed = new Promise<void>((resolve) =>
      server.on('close', () => resolve(handle?.close())),
    );
    server.on('error', () => {});
    return () => {
      server.close();
      return closed;
    };
  } catch (error) {
    await handle?.close();
    throw error;
  }
}

/** macOS and the BSDs take an `flock` as they open, with a flag that Node has no name for. */
async function holdFileLock(directory: string): Promise<Unlock> {
  const exclusiveLock = 0x20;
  const handle = await open(directory, constants.O_RDONLY | constants.O_NONBLOCK | exclusiveLock);
  return () => handle.close();
}
