// Five `quorate worker` processes, and this one as the submitter. All six vote.
import { join as joinPath } from 'node:path';
import type { Jobs } from 'quorate/jobs';
import { startChild, stopAll } from '../harness/children.ts';
import { freePorts, loopback } from '../harness/loopback.ts';
import { scratchPath } from '../harness/scratch.ts';
import { until } from '../harness/waiting.ts';
import { commandPath, importJobs, importQuorate } from '../quorate/package.ts';

export const workerCount = 5;

export interface Pool {
  readonly jobs: Jobs;
  stop(): Promise<void>;
}

export async function startPool(matchmaker: string, cpus: number): Promise<Pool> {
  const { create, join } = await importQuorate();
  const root = scratchPath('pool');
  const desk = await create(joinPath(root, 'desk'), { name: 'desk' });
  const { address } = await desk.listen({ port: 0 });
  const names = Array.from({ length: workerCount }, (_, at) => `w${at}`);
  const members = [];
  for (const name of names) {
    members.push(await join(joinPath(root, name), await desk.invite(), address, { name }));
    for (const member of members) await member.sync(address);
  }
  await Promise.all(members.map((member) => member.close()));

  const ports = await freePorts(workerCount);
  const addresses = [address, ...ports.map((port) => `ws://${loopback}:${port}`)];
  const children = names.map((name, at) =>
    startChild(process.execPath, [
      ...[commandPath(), '-C', joinPath(root, name), 'worker', '--allow', 'desk'],
      ...['--cpus', `${cpus}`, '--matchmaker', matchmaker, '--address', loopback],
      ...['--listen', `${loopback}:${ports[at]}`],
      ...addresses.slice(0, at + 1).flatMap((peer) => ['--peer', peer]),
    ]),
  );
  const jobs = await (await importJobs()).openJobs(desk);
  await until('all six vote, and every worker is in reach', async () => {
    const voters = (await desk.status()).members.filter(({ weight }) => weight === 1);
    const workers = (await jobs.workers()).filter(({ reachable }) => reachable);
    return voters.length === workerCount + 1 && workers.length === workerCount;
  });
  return { jobs, stop: () => stopAll(children).then(() => desk.close()) };
}
