import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Server, type Socket } from 'node:net';

export const loopback = '127.0.0.1';

/** Listens on a free port, and gives it. */
export async function listen(server: Server): Promise<number> {
  await once(server.listen(0, loopback), 'listening');
  return (server.address() as AddressInfo).port;
}

export function dial(port: number): Socket {
  return connect({ host: loopback, port, noDelay: true });
}

export async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer());
  const ports = await Promise.all(servers.map(listen));
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

export interface CountingProxy {
  readonly port: number;
  /** TCP payload so far, both directions together. */
  bytes(): number;
  close(): void;
}

export async function startProxy(targetPort: number): Promise<CountingProxy> {
  const sockets: Socket[] = [];
  let bytes = 0;
  const forward = (from: Socket, to: Socket): void => {
    sockets.push(from);
    from.on('data', (chunk: Buffer) => {
      bytes += chunk.length;
    });
    from.on('error', () => to.destroy()).pipe(to);
  };
  const server = createServer({ noDelay: true, allowHalfOpen: true }, (near) => {
    const far = dial(targetPort);
    forward(near, far);
    forward(far, near);
  });
  return {
    port: await listen(server),
    bytes: () => bytes,
    close(): void {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
