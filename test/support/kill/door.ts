import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';

/**
 * A loopback address that outlives a voter's processes. A port of the voter's own could be taken by
 * another program while it is down.
 */
export async function openDoor() {
  const server = createServer({ noDelay: true }, (caller) => {
    if (door.target === undefined) return void caller.destroy();
    const port = Number(new URL(door.target).port);
    pipeline(caller, connect({ host: '127.0.0.1', port, noDelay: true }), caller, () => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const door = {
    address: `ws://127.0.0.1:${(server.address() as AddressInfo).port}`,
    /** Where the voter listens now. */
    target: undefined as string | undefined,
    close: () => void server.close(),
  };
  return door;
}
