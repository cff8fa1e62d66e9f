import { deferred, onAbort } from '../../../base/waiting.ts';
import type { Relay } from '../../../network.ts';
import type { Context } from '../../command.ts';
import { parseEndpoint } from '../../input/endpoint.ts';
import { readTls } from '../../input/tls.ts';
import { PeerLog } from '../../peer-log.ts';
import { ServeLog } from '../../serve-log.ts';
import { type Carrying, startCarrying } from '../../serving/carrying.ts';

interface Input extends Carrying {
  listen?: string;
  tlsCert?: string;
  tlsKey?: string;
  logFormat?: 'text' | 'json';
}

export async function run({ directory, output, signal }: Context, input: Input): Promise<void> {
  const endpoint = parseEndpoint(input.listen);
  const tls = await readTls(input, signal);
  const log = new ServeLog(output, input.logFormat === 'json', false);
  const peerLog = new PeerLog((line) => log.write('info', 'peer', line));
  const relay: Relay = await startCarrying(directory, input, log, (event) => peerLog.record(event));
  try {
    const { address } = await relay.listen({ ...endpoint, tls });
    await output.record({ address });
    await output.flush();
    log.write('info', 'listening', `Relaying at ${address}.`, { address });
    const stopped = deferred();
    onAbort(signal, () => stopped.resolve());
    await stopped.promise;
  } finally {
    await relay.close();
  }
}
