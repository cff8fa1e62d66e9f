import { randomBytes } from 'node:crypto';
import { resolve } from 'node:path';
import { quoted } from '../../../base/words.ts';
import type { Context } from '../../command.ts';
import { CommandError } from '../../failure.ts';
import { parseCount, parseDuration, parseMargin } from '../../input/numbers.ts';
import { failByFlag, parseMegabytes } from './amounts.ts';

type Input = { command: string[] } & Partial<
  Record<
    | 'cpus'
    | 'memory'
    | 'disk'
    | 'platform'
    | 'timeLimit'
    | 'retries'
    | 'array'
    | 'nodes'
    | 'maxLatency'
    | 'name'
    | 'id',
    string
  > &
    Record<'label' | 'input' | 'output' | 'env', string[]>
>;

function parseVariable(text: string): [string, string] {
  const at = text.indexOf('=');
  if (at < 1) throw new CommandError('USAGE', `--env takes NAME=VALUE, not ${quoted(text)}.`);
  return [text.slice(0, at), text.slice(at + 1)];
}

export async function run({ access, output }: Context, input: Input): Promise<void> {
  if (input.input?.includes('')) throw new CommandError('USAGE', '--input needs a path.');
  const { id } = await access
    .call('submitJob', {
      id: input.id ?? randomBytes(6).toString('hex'),
      command: input.command,
      name: input.name,
      env: Object.fromEntries(input.env?.map(parseVariable) ?? []),
      cpus: parseCount(input.cpus, '--cpus'),
      memoryMb: parseMegabytes(input.memory, '--memory'),
      diskMb: parseMegabytes(input.disk, '--disk'),
      platform: input.platform,
      labels: input.label,
      timeLimitMs: parseDuration(input.timeLimit, '--time-limit'),
      retries: parseCount(input.retries, '--retries'),
      array: parseCount(input.array, '--array'),
      inputs: input.input?.map((path) => resolve(path)),
      outputs: input.output,
      nodes: parseCount(input.nodes, '--nodes'),
      maxLatencyMs:
        input.maxLatency === undefined
          ? undefined
          : parseMargin(input.maxLatency.replace(/ms$/, ''), '--max-latency'),
    })
    .catch(failByFlag);
  const [job] = await access.call('listJobs', { id: input.array === undefined ? id : `${id}.0` });
  const reason = job?.status === 'waiting' ? job.reason : undefined;
  if (reason) output.note(`It waits. ${reason}`);
  await output.result({ id, reason }, id);
}
