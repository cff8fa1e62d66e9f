import { LockedError, StorageError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { quoted } from '../base/words.ts';
import { parseName } from '../consensus/names.ts';
import { rules } from '../consensus/records.ts';
import { parseEdition } from '../database/editions.ts';
import { parseOptions, parseText } from '../database/options.ts';
import type { CreateOptions, JoinOptions } from '../database/types.ts';
import { parseFlag, parseInteger, parseOneOf } from '../machine/fields.ts';
import { parseAddress } from '../sync/address.ts';
import { parseToken } from '../sync/token.ts';
import { BrowserDatabase } from './database.ts';
import { deleteDatabase } from './indexed-db.ts';
import { alreadyThere, createStored, joinStored } from './stored-replica.ts';
import { TabClient } from './tabs/client.ts';
import { hostLock } from './tabs/messages.ts';

export interface BrowserJoinOptions extends JoinOptions {
  /** Takes the weight that the invitation offers. Without this it has none, as a browser may evict its storage. */
  vote?: boolean;
}

function parseStore(store: unknown): string {
  const name = parseText(store, "The store's name");
  if (globalThis.navigator?.locks && globalThis.indexedDB) return name;
  throw new StorageError(
    'A replica in a browser needs IndexedDB and Web Locks. Serve the page over HTTPS, or from localhost.',
  );
}

/** Runs `work` unless some tab has the replica open. Two that join at once take turns. */
function alone(store: string, work: () => Promise<void>, refusal: () => Error): Promise<void> {
  const { locks } = navigator;
  return locks.request(`${hostLock(store)}:changing`, () =>
    locks.request(hostLock(store), { ifAvailable: true }, (lock) =>
      lock ? work() : Promise.reject(refusal()),
    ),
  );
}

/** A voter that is evicted takes its weight with it. The browser may still say no. */
function askToPersist(): void {
  void navigator.storage?.persist?.().catch(() => {});
}

/** Opens the replica that `create` or `join` made under this name. Any number of tabs may. */
export async function open(store: string): Promise<BrowserDatabase> {
  const name = parseStore(store);
  // Shared, so that it waits for a join in another tab, and no join sees it half open.
  return navigator.locks.request(`${hostLock(name)}:changing`, { mode: 'shared' }, async () => {
    const tabClient = await TabClient.open(name);
    try {
      return new BrowserDatabase(tabClient, await tabClient.call('name', []));
    } catch (error) {
      await tabClient.close();
      throw error;
    }
  });
}

/** Joins the space that `token` invites to, and takes in its data. If that is cut off, the same call carries on. */
export async function join(
  store: string,
  token: string,
  address: string,
  options: BrowserJoinOptions,
): Promise<BrowserDatabase> {
  const [name, invitation, target] = [parseStore(store), parseToken(token), parseAddress(address)];
  const given = parseOptions(options, 'join', ['name', 'vote', 'signal']);
  const joining = {
    invitation,
    name: parseName(given.name),
    declinesWeight: !parseFlag(given.vote, 'vote'),
  };
  if (!joining.declinesWeight) askToPersist();
  await alone(
    name,
    () => joinStored(name, target, joining, given.signal),
    () => alreadyThere(name),
  );
  return open(name);
}

/** Starts a space for this browser alone. A browser cannot listen, so no other can join it. */
export async function create(store: string, options: CreateOptions): Promise<BrowserDatabase> {
  const name = parseStore(store);
  const given = parseOptions(options, 'create', ['name', 'rule', 'weight', 'edition']);
  const founder = {
    edition: parseEdition(given.edition),
    name: parseName(given.name),
    rule: parseOneOf(given.rule ?? 'resilient', 'rule', rules),
    weight: parseInteger(given.weight ?? 1, 'weight', 1, limits.maxWeight),
  };
  askToPersist();
  await alone(
    name,
    () => createStored(name, founder),
    () => alreadyThere(name),
  );
  return open(name);
}

/** Deletes the replica, with its key and any writes that it has not synced. It stays a member until it is removed. */
export async function destroy(store: string): Promise<void> {
  const name = parseStore(store);
  const inUse = (): Error =>
    new LockedError(
      `The replica ${quoted(name)} is open, in this tab or another. Close it there first.`,
    );
  await alone(name, () => deleteDatabase(name), inUse);
}
