import { once } from 'node:events';
import type { Exchange } from './exchange.ts';

/** Sends a body no faster than the client takes it. `begin` writes the head. There are no pieces for a HEAD. */
export async function sendDownload(
  { response, signal }: Exchange,
  pieces: AsyncGenerator<Uint8Array, void> | undefined,
  begin: () => void,
): Promise<void> {
  try {
    // Read the first piece before the head is sent, so that a file which is not here gets an error status.
    let next = await pieces?.next();
    begin();
    for (; next && !next.done; next = await pieces?.next())
      if (!response.write(next.value)) await once(response, 'drain', { signal });
    response.end();
  } catch (error) {
    if (response.headersSent) response.destroy();
    throw error;
  } finally {
    await pieces?.return();
  }
}
