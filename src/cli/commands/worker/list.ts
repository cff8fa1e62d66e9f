import { counted, grouped } from '../../../base/words.ts';
import type { WorkerInfo } from '../../../jobs/types.ts';
import type { Context } from '../../command.ts';

export function describeWorker({
  name,
  cpus,
  memoryMb,
  diskMb,
  platform,
  labels,
  allows,
  reachable,
  running,
  queued,
}: WorkerInfo): string[] {
  return [
    name,
    `${counted(cpus, 'cpu')}, ${grouped(memoryMb)} MB, ${grouped(diskMb)} MB of disk`,
    [platform, ...labels].join(' '),
    reachable ? `${running} running, ${queued} queued` : 'out of reach',
    `allows ${allows.join(',')}`,
  ];
}

export async function run({ access, output }: Context): Promise<void> {
  const workers = await access.call('listWorkers', undefined);
  if (workers.length === 0) output.note('No worker is known here.');
  await output.result(workers, ...workers.map(describeWorker));
}
