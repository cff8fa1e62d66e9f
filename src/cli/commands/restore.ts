import { withDirectory } from '../../database/rescue.ts';
import { restore } from '../../index.ts';
import type { Context } from '../command.ts';
import { reportNewIdentity } from '../new-identity.ts';

interface Input {
  file: string;
  name: string;
}

export async function run(context: Context, { file, name }: Input): Promise<void> {
  const { access, directory, signal } = context;
  await (await restore(directory, file, { name, signal })).close();
  const formerName = await access.alone(() => predecessorIn(directory));
  await reportNewIdentity(context, formerName, {
    headlines: [`Restored the data and pending writes of ${formerName} into ${directory}.`],
  });
}

/** Whose backup it was, which only the key file records. */
function predecessorIn(directory: string): Promise<string> {
  return withDirectory(directory, async (place, identity) => {
    const replica = await place.openReplica(identity);
    await replica.close();
    return replica.nameOf(identity.succession?.predecessor ?? replica.self);
  });
}
