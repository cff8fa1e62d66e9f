import type { Context } from '../command.ts';

export async function run({ access, output }: Context): Promise<void> {
  await access.call('compact', undefined);
  const { slot, logStart, witness } = await access.call('status', undefined);
  await output.result(
    { slot, logStart },
    witness
      ? 'Compacted. A witness keeps the blocks that a member with data may still lack.'
      : `Compacted. The log now starts after slot ${logStart}; a member that is further behind gets a snapshot.`,
  );
}
