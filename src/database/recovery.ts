// What changes a directory's identity or its store. Each needs the directory to itself, and each
// takes effect by one rename of the key file, so a crash leaves the old replica or the new one.
import { Signer, seedBytes } from '../base/crypto.ts';
import { systemEnvironment } from '../base/environment.ts';
import { InvalidInputError, RemovedError } from '../base/errors.ts';
import { inRange } from '../base/range.ts';
import { throwIfAborted } from '../base/waiting.ts';
import { parseName } from '../consensus/names.ts';
import { spaceIdOf } from '../consensus/records.ts';
import { makeGenesis } from '../replica/joining.ts';
import { makeSuccession } from '../replica/recovery/succession.ts';
import { foundSuccessor } from '../replica/recovery/successor-space.ts';
import { everyRow } from '../replica/recovery/verify.ts';
import { parseStoreAddress, readPointer } from '../storage/postgres/pointer.ts';
import { readBackup } from './backup-file.ts';
import { Directory, firstStore } from './directory.ts';
import { settleNestedIn } from './home.ts';
import type { Identity } from './identity.ts';
import { parseOptions, parsePassphrase, parseText } from './options.ts';
import type {
  OpenOptions,
  RecoverOptions,
  RecoverResult,
  RestoreOptions,
  StoreOptions,
} from './types.ts';

export function successorOf(
  { space, seed }: Pick<Identity, 'space' | 'seed'>,
  name: string,
  store: string,
): Identity {
  const fresh = systemEnvironment.randomBytes(seedBytes);
  return {
    space,
    seed: fresh,
    store,
    succession: makeSuccession(space, new Signer(seed), new Signer(fresh), name),
  };
}

export async function withDirectory<T>(
  directory: string,
  passphrase: string | undefined,
  use: (locked: Directory, identity: Identity) => Promise<T>,
): Promise<T> {
  const locked = await Directory.lockExisting(parseText(directory, 'The directory'), passphrase);
  try {
    return await use(locked, await locked.requireIdentity());
  } finally {
    await locked.release();
  }
}

export async function restoreInto(
  directory: string,
  file: string,
  options: RestoreOptions & StoreOptions,
): Promise<void> {
  const given = parseOptions(options, 'restore', ['name', 'passphrase', 'store', 'signal']);
  const storeAddress = parseStoreAddress(given.store);
  const name = parseName(given.name);
  await readBackup(
    parseText(file, 'The file'),
    parsePassphrase(given.passphrase),
    async (owner, pages) => {
      const locked = await Directory.lockNew(
        parseText(directory, 'The directory'),
        given.passphrase,
      );
      locked.storeAddress = storeAddress;
      try {
        await locked.claim();
        const store = await locked.openStore(firstStore, { create: true });
        try {
          for await (const page of pages) {
            throwIfAborted(given.signal, 'restoring');
            await store.write(
              new Map(
                page
                  .filter(([key]) => everyRow.some((range) => inRange(key, range)))
                  .map(([key, value]) => [key, value]),
              ),
            );
          }
        } finally {
          await store.close();
        }
        const identity = successorOf(owner, name, firstStore);
        await (await locked.openReplica(identity, { isAtHome: true })).close();
        await locked.adopt(identity);
      } catch (error) {
        await locked.abandon();
        throw error;
      }
      await locked.release();
    },
  );
}

export async function rejoinIn(directory: string, options: RestoreOptions): Promise<void> {
  const given = parseOptions(options, 'rejoin', ['name', 'passphrase', 'signal']);
  const name = parseName(given.name);
  await withDirectory(directory, given.passphrase, async (locked, identity) => {
    if (await readPointer(locked.pathOf(identity.store)))
      throw new InvalidInputError(
        `${directory} keeps its rows in a database, which a copy of it shares with the original. If the original is gone, run \`quorate moved\`. For a second member, restore a backup.`,
      );
    const replica = await locked.openMember(identity);
    const { halt } = replica;
    const departure = replica.departureOf(replica.self);
    await replica.close();
    if (departure !== undefined || halt?.code === 'REMOVED') {
      throw new RemovedError(
        `${departure ?? 'This replica was removed'}. To come back, run \`quorate repair ADDRESS --token TOKEN --name NAME\`.`,
      );
    }
    if (halt?.code !== 'COPIED')
      throw new InvalidInputError(`${directory} is no copy, so it needs no new identity.`);
    await locked.adopt(successorOf(identity, name, identity.store));
  });
}

export function markMoved(directory: string, options: OpenOptions | undefined): Promise<void> {
  const { passphrase } = parseOptions(options, 'moved', ['passphrase']);
  return withDirectory(directory, passphrase, async (locked, identity) => {
    await settleNestedIn(locked.pathOf('apps'));
    await locked.adopt(identity);
  });
}

export async function recoverIn(
  directory: string,
  options: RecoverOptions,
): Promise<RecoverResult> {
  const { confirm, passphrase } = parseOptions(options, 'recover', ['confirm', 'passphrase']);
  if (confirm !== true) {
    throw new InvalidInputError(
      'Recovery leaves the other members behind for good, with whatever they hold and this replica does not. Pass { confirm: true } to go ahead.',
    );
  }
  return withDirectory(directory, passphrase, async (locked, identity) => {
    const old = await locked.openMember(identity);
    try {
      old.throwIfWitness();
      const { name, rule, leftBehind } = await old.inspect(({ state }) => ({
        name: parseName(state.nameOf(state.self).replace(/~\d+$/, '')),
        rule: state.rule,
        leftBehind: state.membership.members
          .filter(({ feed }) => feed !== state.self)
          .map((member) => member.name),
      }));
      const seed = systemEnvironment.randomBytes(seedBytes);
      const signer = new Signer(seed);
      const genesis = makeGenesis(
        { name, rule, edition: old.edition, weight: 1, publicKey: signer.publicKey },
        systemEnvironment,
      );
      const space = spaceIdOf(genesis);
      return await locked.replaceStore(identity, async (store, folder) => {
        const { replica, carried } = await foundSuccessor(
          old,
          { space, signer, store, environment: systemEnvironment },
          genesis,
        );
        await replica.close();
        return {
          identity: { space, seed, store: folder },
          result: {
            name,
            space: space.slice(0, 12),
            carried,
            leftBehind,
            oldStore: locked.pathOf(identity.store),
          },
        };
      });
    } finally {
      await old.close();
    }
  });
}
