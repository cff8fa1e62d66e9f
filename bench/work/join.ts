// A new replica takes in the documents of an old one. Each side does so twice, and the second is timed.
import { running } from '../harness/running.ts';
import { scratchPath } from '../harness/scratch.ts';
import { perSecond } from '../harness/statistics.ts';
import { startWorker } from '../harness/worker.ts';
import type { Dataset } from '../load/data.ts';
import type { PouchCommands } from '../peers/pouchdb-process.ts';
import type { YjsCommands, YjsTraffic } from '../peers/yjs-process.ts';
import { startMember } from '../quorate/member.ts';
import { proxyFor } from '../quorate/proxy.ts';
import type { Space } from '../quorate/space.ts';
import { atLeast, atMost } from '../report/rows.ts';
import { figure } from '../report/table.ts';
import type { Run } from './run.ts';
import type { Workload } from './workload.ts';

async function onQuorate(
  run: Run,
  space: Space,
  documents: Dataset,
): Promise<{ ms: number; bytes: number }> {
  await space.client.putDocuments(documents);
  await space.check(documents.count);
  return running(startMember('joiner', run.settings.profile), async ({ call }) => {
    const joinAt = async (address: string, name: string): Promise<number> => {
      const token = await space.client.invite({});
      const ms = await call.join(scratchPath(name), token, address, documents.count, name);
      await call.checkDocuments(documents);
      await space.check(documents.count);
      return ms;
    };
    const proxy = await proxyFor(space.address(0));
    await joinAt(proxy.address, 'counted');
    await call.close();
    proxy.close();
    return { ms: await joinAt(space.address(0), 'timed'), bytes: proxy.bytes() };
  });
}

function timePouch(documents: Dataset): Promise<number> {
  const script = new URL('../peers/pouchdb-process.js', import.meta.url);
  return running(startWorker<PouchCommands>(script), async ({ call }) => {
    await call.load(scratchPath('pouchdb'), documents);
    await call.timeReplication(scratchPath('pouchdb'), documents);
    return call.timeReplication(scratchPath('pouchdb'), documents);
  });
}

function countYjs(documents: Dataset): Promise<YjsTraffic> {
  const script = new URL('../peers/yjs-process.js', import.meta.url);
  return running(startWorker<YjsCommands>(script), ({ call }) => call.countBytes(documents));
}

export const join: Workload = {
  name: 'join',
  rows: [
    {
      id: 'join',
      work: 'A new replica takes in 20,000 documents',
      unit: '/s',
      against: 'PouchDB',
      target: atLeast(10),
    },
    {
      id: 'join-bytes',
      work: 'Bytes on the wire for those documents',
      unit: 'MB',
      against: 'Yjs',
      target: atMost(1),
    },
  ],
  async measure(run) {
    const documents = { seed: 'documents', count: run.sized(20_000) };
    const [ours, theirs] = await run.sides(
      () => run.onQuorate((space) => onQuorate(run, space, documents)),
      async () => ({ ms: await timePouch(documents), ...(await countYjs(documents)) }),
    );
    return [
      {
        ours: perSecond(documents.count, ours.ms),
        theirs: theirs && perSecond(documents.count, theirs.ms),
      },
      {
        ours: ours.bytes / 1e6,
        theirs: theirs && theirs.bytes / 1e6,
        detail: theirs && `Yjs's update deflates to ${figure(theirs.deflatedBytes / 1e6)} MB`,
      },
    ];
  },
};
