// One Autobase indexer. Its view is a plain log, the cheapest that it can have.
import { createServer, type Socket } from 'node:net';
import Autobase, { type Host, type View } from 'autobase';
import Corestore from 'corestore';
import { dial, listen } from '../harness/loopback.ts';
import { until } from '../harness/waiting.ts';
import { obey } from '../harness/worker.ts';
import { type Dataset, pairsOf } from '../load/data.ts';

const settings = { ackInterval: 10, ackThreshold: 0, bigBatches: true, fastForward: false };
/** A block of this length is a new indexer's key, and any other is a write. */
const writerKeyBytes = 32;
let base: Autobase;

async function apply(nodes: { value: Buffer }[], view: View, host: Host): Promise<void> {
  const writes: Buffer[] = [];
  for (const { value } of nodes) {
    if (value.length === writerKeyBytes) await host.addWriter(value, { indexer: true });
    else writes.push(value);
  }
  if (writes.length > 0) await view.append(writes);
}

function replicate(socket: Socket, isInitiator: boolean): void {
  const stream = base.replicate(isInitiator);
  // The other end goes away without a word when the trial is over.
  socket.on('error', () => stream.destroy());
  stream.on('error', () => socket.destroy());
  socket.pipe(stream).pipe(socket);
}

const commands = {
  async open(directory: string, baseKey: string | null) {
    const bootstrap = baseKey === null ? null : Buffer.from(baseKey, 'hex');
    base = new Autobase(new Corestore(directory), bootstrap, {
      ...settings,
      open: (store) => store.get('view'),
      apply,
    });
    await base.ready();
    return {
      baseKey: base.key.toString('hex'),
      writerKey: base.local.key.toString('hex'),
      port: await listen(createServer({ noDelay: true }, (socket) => replicate(socket, false))),
    };
  },
  connect: (port: number) => replicate(dial(port), true),
  addIndexer: async (key: string) => void (await base.append(Buffer.from(key, 'hex'))),
  untilIndexers: (count: number) =>
    until(
      'all are indexers',
      async () => {
        if (base.isIndexer && base.linearizer?.indexers.length === count) return true;
        // Left to its automatic acks, a new indexer sometimes never takes its seat.
        if (base.writable) await base.append(null);
        return false;
      },
      100,
    ),
  async append(dataset: Dataset): Promise<void> {
    await base.append(pairsOf(dataset).map(([key, value]) => Buffer.from(key + value)));
  },
  untilFinal: (length: number) =>
    until('the writes are final', () => base.view.signedLength >= length, 2),
  view: async () => ({
    length: base.view.length,
    hash: (await base.view.treeHash()).toString('hex'),
  }),
};

export type AutobaseCommands = typeof commands;

obey(commands);
