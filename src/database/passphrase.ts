import { readdir } from 'node:fs/promises';
import { InvalidInputError } from '../base/errors.ts';
import { pagesOf } from '../base/range.ts';
import { listed } from '../base/words.ts';
import { everyRow } from '../replica/recovery/verify.ts';
import { parseOptions, parsePassphrase } from './options.ts';
import { withDirectory } from './recovery.ts';
import { removeStoreAt } from './stores.ts';
import type { PassphraseOptions } from './types.ts';

/** Takes effect by one rename of the key file. To or from no passphrase, the store is copied first. */
export async function changePassphraseIn(
  directory: string,
  options: PassphraseOptions,
): Promise<void> {
  const given = parseOptions(options, 'changePassphrase', ['passphrase', 'newPassphrase']);
  const next =
    given.newPassphrase === null ? undefined : parsePassphrase(given.newPassphrase ?? '');
  await withDirectory(directory, given.passphrase, async (locked, identity) => {
    // Writing the key file makes a directory its home, which a copy must not become.
    await locked.requireHome();
    const leftOver = (await readdir(locked.pathOf('.'))).filter(
      (name) => /^store(-\d+)?$/.test(name) && name !== identity.store,
    );
    if (next !== undefined && leftOver.length > 0)
      throw new InvalidInputError(
        `${directory} also holds ${listed(leftOver)} from earlier, which the passphrase would not cover. Delete or move that first. Nothing was changed.`,
      );
    if (locked.isEncrypted === (next !== undefined)) {
      await locked.protect(next);
      return locked.adopt(identity);
    }
    const old = await locked.openStore(identity.store, { create: false });
    try {
      await locked.protect(next);
      await locked.replaceStore(identity, async (store, folder) => {
        for (const range of everyRow)
          for await (const page of pagesOf(old, { ...range, reverse: false }))
            await store.write(page.map(([key, value]) => [key, value] as const));
        return { identity: { ...identity, store: folder }, result: undefined };
      });
    } finally {
      await old.close();
    }
    await removeStoreAt(locked.pathOf(identity.store));
  });
}
