import type { Context } from '../../command.ts';
import { parseDuration } from '../../input/numbers.ts';
import { awaitOutcome, record, type WriteInput } from '../../outcome.ts';

interface Input extends WriteInput {
  key: string;
  ttl: string;
  prefix?: boolean;
  owner?: string;
}

export async function run(context: Context, input: Input): Promise<void> {
  const { key, prefix, id } = input;
  const ttlMs = parseDuration(input.ttl, '--ttl') as number;
  const waitMs = parseDuration(input.wait ?? '10', '--wait');
  const owner = input.owner ?? (await context.access.call('status', undefined)).name;
  const transaction = { id, then: [{ lease: key, prefix, ttlMs, owner }] };
  const { result: fence, ...receipt } = await awaitOutcome(
    context,
    await record(context, { kind: 'transaction', transaction }, input),
    waitMs,
  );
  await context.output.result({ ...receipt, fence }, String(fence));
}
