// The three ways to get a database.

import { Signer, seedBytes } from '../base/crypto.ts';
import { systemEnvironment } from '../base/environment.ts';
import { limits } from '../base/limits.ts';
import { parseName } from '../consensus/names.ts';
import { rules, spaceIdOf } from '../consensus/records.ts';
import { parseInteger, parseOneOf } from '../machine/fields.ts';
import { makeGenesis } from '../replica/joining.ts';
import type { Replica } from '../replica/replica.ts';
import { parseStoreAddress } from '../storage/postgres/pointer.ts';
import { parseAddress } from '../sync/address.ts';
import { parseToken } from '../sync/token.ts';
import { Database } from './database.ts';
import { Directory, firstStore, holdsReplica, isMember } from './directory.ts';
import { parseEdition } from './editions.ts';
import type { Identity } from './identity.ts';
import type { JoinTarget } from './join.ts';
import { parseOptions, parseText } from './options.ts';
import { Runtime } from './runtime.ts';
import type { CreateOptions, JoinOptions, OpenOptions } from './types.ts';

/** Starts a new space, with this replica as its only member, in a new or empty directory. */
export async function create(directory: string, options: CreateOptions): Promise<Database> {
  const given = parseOptions(options, 'create', [
    'name',
    'rule',
    'weight',
    'edition',
    'passphrase',
    'store',
  ]);
  const storeAddress = parseStoreAddress(given.store);
  const seed = systemEnvironment.randomBytes(seedBytes);
  const founder = {
    name: parseName(given.name),
    rule: parseOneOf(given.rule ?? 'resilient', 'rule', rules),
    weight: parseInteger(given.weight ?? 1, 'weight', 1, limits.maxWeight),
    edition: parseEdition(given.edition),
    publicKey: new Signer(seed).publicKey,
  };
  const genesis = makeGenesis(founder, systemEnvironment);
  const identity = { space: spaceIdOf(genesis), seed, store: firstStore };
  const locked = await Directory.lockNew(parseText(directory, 'The directory'), given.passphrase);
  locked.storeAddress = storeAddress;
  let replica: Replica | undefined;
  try {
    await locked.claim();
    await locked.adopt(identity);
    replica = await locked.openReplica(identity);
    await replica.found(genesis);
    return new Database(new Runtime(replica, seed, locked));
  } catch (error) {
    await replica?.close();
    await locked.abandon();
    throw error;
  }
}

/** Opens the replica that `create` or `join` made in a directory. */
export async function open(directory: string, options?: OpenOptions): Promise<Database> {
  const { passphrase } = parseOptions(options, 'open', ['passphrase']);
  const locked = await Directory.lockExisting(parseText(directory, 'The directory'), passphrase);
  try {
    const identity = await locked.requireIdentity();
    return new Database(new Runtime(await locked.openMember(identity), identity.seed, locked));
  } catch (error) {
    await locked.release();
    throw error;
  }
}

/**
 * Joins the space that `token` invites to, at the address of the replica that made the token, and
 * takes in its data. If that is cut off part-way, the same call carries on where it stopped.
 * With another token, the replica joins on that token's terms.
 */
export async function join(
  directory: string,
  token: string,
  address: string,
  options: JoinOptions,
): Promise<Database> {
  const invitation = parseToken(token);
  const target = parseAddress(address);
  const given = parseOptions(options, 'join', ['name', 'passphrase', 'store', 'signal']);
  const storeAddress = parseStoreAddress(given.store);
  const name = parseName(given.name);
  const { joinSpace } = await import('./join.ts');

  const locked = await Directory.lockNew(parseText(directory, 'The directory'), given.passphrase);
  locked.storeAddress = storeAddress;
  const { space } = invitation;
  let isDiscarded = false;
  try {
    const earlier = await locked.identity();
    if (earlier && (earlier.space !== space || earlier.succession)) throw holdsReplica(directory);
    const site: JoinTarget = {
      unfinished: earlier && (await openUnfinished(locked, earlier, directory)),
      async reset(seed) {
        const identity = { space, seed, store: earlier?.store ?? firstStore };
        await (earlier ? locked.removeStore(earlier.store) : locked.claim());
        await locked.adopt(identity);
        return new Runtime(await locked.openReplica(identity), seed, locked);
      },
      async discard() {
        isDiscarded = true;
      },
    };
    return new Database(await joinSpace(site, target, { invitation, name }, given.signal));
  } catch (error) {
    // `abandon` removes only what this call has made.
    await (isDiscarded ? locked.abandon() : locked.release());
    throw error;
  }
}

async function openUnfinished(
  locked: Directory,
  identity: Identity,
  name: string,
): Promise<Runtime> {
  const replica = await locked.openReplica(identity);
  try {
    if (isMember(replica)) throw holdsReplica(name);
    replica.throwIfHalted();
    return new Runtime(replica, identity.seed, locked);
  } catch (error) {
    await replica.close();
    throw error;
  }
}
