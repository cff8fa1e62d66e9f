import { withDirectory } from '../../database/recovery.ts';
import { type Database, PassphraseError, restore } from '../../index.ts';
import type { Context } from '../command.ts';
import { reportNewIdentity } from '../new-identity.ts';

interface Input {
  file: string;
  name: string;
  encrypt?: boolean;
  store?: string;
}

export async function run(context: Context, { file, name, encrypt, store }: Input): Promise<void> {
  const { access, directory, passphrases, signal } = context;
  const attempt = (passphrase?: string): Promise<Database> =>
    restore(directory, file, { name, passphrase, store, signal });
  const given = await passphrases.toCreate(directory, encrypt);
  const restored = await attempt(given).catch(async (error: unknown) => {
    if (given !== undefined || !(error instanceof PassphraseError)) throw error;
    return attempt(await passphrases.for(directory, file));
  });
  await restored.close();
  const passphrase = await passphrases.toOpen(directory);
  const formerName = await access.alone(() => predecessorIn(directory, passphrase));
  await reportNewIdentity(context, formerName, {
    headlines: [`Restored all that ${formerName} held into ${directory}.`],
  });
}

/** Whose backup it was, which only the key file records. */
function predecessorIn(directory: string, passphrase: string | undefined): Promise<string> {
  return withDirectory(directory, passphrase, async (place, identity) => {
    const replica = await place.openReplica(identity);
    await replica.close();
    return replica.nameOf(identity.succession?.predecessor ?? replica.self);
  });
}
