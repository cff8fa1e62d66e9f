import { randomUUID } from 'node:crypto';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf, StorageError } from '../base/errors.ts';

/** A private scratch file. Its name is removed at once, so not even a kill leaves it behind. */
export async function openTempFile(): Promise<FileHandle> {
  const path = join(tmpdir(), `quorate-${randomUUID()}`);
  const handle = await open(path, 'ax+', 0o600).catch(refuse);
  await unlink(path).catch(async (error: unknown) => {
    await handle.close();
    refuse(error);
  });
  return handle;
}

export function appendToTempFile(handle: FileHandle, bytes: Uint8Array): Promise<void> {
  return handle.appendFile(bytes).catch(refuse);
}

/** Reads `length` bytes, or fewer only at the end of the file. */
export async function readAt(
  handle: FileHandle,
  position: number,
  length: number,
): Promise<Buffer> {
  const buffer = Buffer.allocUnsafe(length);
  let filled = 0;
  while (filled < length) {
    const { bytesRead } = await handle.read(buffer, filled, length - filled, position + filled);
    if (bytesRead === 0) break;
    filled += bytesRead;
  }
  return buffer.subarray(0, filled);
}

function refuse(error: unknown): never {
  throw new StorageError(
    `Cannot write a temporary file in ${tmpdir()} (${messageOf(error)}). Free some space, or set TMPDIR to another folder.`,
    { cause: error },
  );
}
