// Yjs's sync at its leanest: a state vector one way and one update back, with no framing at all.
import { createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { deflateRawSync } from 'node:zlib';
import * as Y from 'yjs';
import { demand } from '../harness/failure.ts';
import { dial, listen, startProxy } from '../harness/loopback.ts';
import { obey } from '../harness/worker.ts';
import { type Dataset, documentsOf } from '../load/data.ts';

export interface YjsTraffic {
  readonly bytes: number;
  /** What the update would come to if the transport compressed it. */
  readonly deflatedBytes: number;
}

const encodings = [
  { encode: Y.encodeStateAsUpdate, apply: Y.applyUpdate },
  { encode: Y.encodeStateAsUpdateV2, apply: Y.applyUpdateV2 },
];

async function sync(
  source: Y.Doc,
  { encode, apply }: (typeof encodings)[number],
): Promise<YjsTraffic> {
  const server = createServer((socket) =>
    socket.once('data', (stateVector: Buffer) => socket.end(encode(source, stateVector))),
  );
  const proxy = await startProxy(await listen(server));
  const target = new Y.Doc();
  const socket = dial(proxy.port);
  socket.write(Y.encodeStateVector(target));
  const update = await buffer(socket);
  apply(target, update);
  proxy.close();
  server.close();
  demand(
    JSON.stringify(target.getMap('d')) === JSON.stringify(source.getMap('d')),
    'Yjs did not bring every document.',
  );
  return { bytes: proxy.bytes(), deflatedBytes: deflateRawSync(update).length };
}

const commands = {
  /** In the smaller of its two encodings. */
  async countBytes(dataset: Dataset): Promise<YjsTraffic> {
    const source = new Y.Doc();
    source.transact(() => {
      for (const [key, document] of documentsOf(dataset)) source.getMap('d').set(key, document);
    });
    const trials = await Promise.all(encodings.map((encoding) => sync(source, encoding)));
    return trials.reduce((best, trial) => (trial.bytes < best.bytes ? trial : best));
  },
};

export type YjsCommands = typeof commands;

obey(commands);
