import type { Context } from '../../command.ts';
import { parseCount } from '../../input/numbers.ts';
import { failByFlag, parseMegabytes } from '../job/amounts.ts';
import { describeWorker } from './list.ts';

type Input = Partial<Record<'cpus' | 'memory' | 'disk' | 'platform' | 'limit', string>> & {
  label?: string[];
  idle?: boolean;
};

export async function run({ access, output }: Context, input: Input): Promise<void> {
  const rangeOf = (
    name: 'cpus' | 'memory' | 'disk',
    parse: typeof parseCount,
  ): (number | undefined)[] => {
    const [least, ...most] = (input[name] ?? '').split('..');
    return [least, most.join('..')].map((end) => parse(end || undefined, `--${name}`));
  };
  const [[cpus, maxCpus], [memoryMb, maxMemoryMb], [diskMb, maxDiskMb]] = [
    rangeOf('cpus', parseCount),
    rangeOf('memory', parseMegabytes),
    rangeOf('disk', parseMegabytes),
  ];
  const { platform, label: labels, idle } = input;
  const limit = parseCount(input.limit, '--limit');
  const found = await access
    .call('findWorkers', {
      cpus,
      maxCpus,
      memoryMb,
      maxMemoryMb,
      diskMb,
      maxDiskMb,
      platform,
      labels,
      idle,
      limit,
    })
    .catch(failByFlag);
  if (!found.complete) output.note('Some workers did not answer, so there may be more.');
  else if (found.workers.length === 0) output.note('No worker matches.');
  await output.result(found, ...found.workers.map(describeWorker));
}
