import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { DamagedError, NoReplicaError } from '../../base/errors.ts';
import { counted } from '../../base/words.ts';
import { identityFile } from '../../database/identity.ts';
import type { Verification } from '../../index.ts';
import type { Context } from '../command.ts';
import { CommandError } from '../failure.ts';

export async function run({ access, directory, output }: Context): Promise<void> {
  const result = await access.call('verify', undefined).catch((error: unknown): Verification => {
    const problems = [problemOnOpening(error, directory)];
    return { ok: false, problems, rows: 0, keys: 0, blocks: 0 };
  });
  const { ok, problems, rows, keys, blocks } = result;
  if (ok) {
    const checked = `${counted(keys, 'key')} and ${counted(blocks, 'block')}, in ${counted(rows, 'row')}`;
    return output.result(result, `Nothing is damaged. Checked ${checked}.`);
  }
  if (!output.json) await output.result(result, ...problems).then(() => output.flush());
  const isOfShards = problems.every((problem) => problem.includes('apps/shards/'));
  throw new CommandError(
    'DAMAGED',
    isOfShards
      ? `A shard that is stored here is damaged: ${counted(problems.length, 'problem')}. The root is whole.`
      : `The replica is damaged: ${counted(problems.length, 'problem')}. Rebuild it from a peer with \`quorate repair ADDRESS\`, or restore a backup.`,
    result,
  );
}

/** Throws the error again unless it shows damage. */
function problemOnOpening(error: unknown, directory: string): string {
  if (error instanceof DamagedError) return error.detail;
  if (error instanceof NoReplicaError && existsSync(join(directory, identityFile))) {
    return 'The store is missing, or was never finished.';
  }
  throw error;
}
