import { demandEqual, itemAt } from '../harness/failure.ts';
import { scratchPath } from '../harness/scratch.ts';
import { startWorker } from '../harness/worker.ts';
import { type Rounds, timeRounds } from '../load/rounds.ts';
import type { AutobaseCommands } from './autobase-process.ts';

/** For each round, the time until its writes are final on three indexers. */
export async function timeAutobase(rounds: Rounds): Promise<number[]> {
  const script = new URL('autobase-process.js', import.meta.url);
  const workers = [0, 1, 2].map(() => startWorker<AutobaseCommands>(script));
  const writer = itemAt(workers, 0).call;
  const founder = await writer.open(scratchPath('autobase'), null);
  const ports = [founder.port];
  for (const { call } of workers.slice(1)) {
    const { writerKey, port } = await call.open(scratchPath('autobase'), founder.baseKey);
    for (const earlier of ports) await call.connect(earlier);
    ports.push(port);
    await writer.addIndexer(writerKey);
    const indexers = workers.slice(0, ports.length);
    await Promise.all(indexers.map((indexer) => indexer.call.untilIndexers(indexers.length)));
  }

  let length = 0;
  const times = await timeRounds(rounds, (dataset) => {
    length += dataset.count;
    return () =>
      Promise.all([writer.append(dataset), ...workers.map(({ call }) => call.untilFinal(length))]);
  });

  const views = await Promise.all(workers.map(({ call }) => call.view()));
  for (const view of views) {
    demandEqual("the length of Autobase's view", view.length, length);
    demandEqual("the hash of Autobase's view", view.hash, views[0]?.hash);
  }
  await Promise.all(workers.map((worker) => worker.stop()));
  return times;
}
