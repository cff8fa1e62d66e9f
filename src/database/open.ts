// The three ways to get a database.
import { Signer, seedBytes } from '../base/crypto.ts';
import { systemEnvironment } from '../base/environment.ts';
import { errorFromCode, InvitationError, QuorateError } from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { parseName } from '../consensus/names.ts';
import { rules, spaceIdOf } from '../consensus/records.ts';
import { parseInteger, parseOneOf } from '../machine/fields.ts';
import { foundSpace, makeGenesis } from '../replica/joining.ts';
import type { Replica } from '../replica/replica.ts';
import { parseStoreAddress } from '../storage/postgres/link.ts';
import { parseAddress } from '../sync/address.ts';
import { parseToken } from '../sync/token.ts';
import { Database } from './database.ts';
import { Directory, firstStore, holdsReplica, isMember } from './directory.ts';
import { parseOptions, parseText } from './options.ts';
import type { CreateOptions, JoinOptions, OpenOptions } from './types.ts';

/** Starts a new space, with this replica as its only member, in a new or empty directory. */
export async function create(directory: string, options: CreateOptions): Promise<Database> {
  const given = parseOptions(options, 'create', ['name', 'rule', 'weight', 'passphrase', 'store']);
  const storeAddress = parseStoreAddress(given.store);
  const seed = systemEnvironment.randomBytes(seedBytes);
  const founder = {
    name: parseName(given.name),
    rule: parseOneOf(given.rule ?? 'resilient', 'rule', rules),
    weight: parseInteger(given.weight ?? 1, 'weight', 1, limits.maxWeight),
    publicKey: new Signer(seed).publicKey,
  };
  const genesis = makeGenesis(founder, systemEnvironment);
  const identity = { space: spaceIdOf(genesis), seed, store: firstStore };
  const place = await Directory.lockNew(parseText(directory, 'The directory'), given.passphrase);
  place.storeAddress = storeAddress;
  let replica: Replica | undefined;
  try {
    await place.claim();
    await place.adopt(identity);
    replica = await place.openReplica(identity);
    await foundSpace(replica, genesis);
    return new Database(replica, seed, place);
  } catch (error) {
    await replica?.close();
    await place.abandon();
    throw error;
  }
}

/** Opens the replica that `create` or `join` made in a directory. */
export async function open(directory: string, options?: OpenOptions): Promise<Database> {
  const { passphrase } = parseOptions(options, 'open', ['passphrase']);
  const place = await Directory.lockExisting(parseText(directory, 'The directory'), passphrase);
  try {
    const identity = await place.requireIdentity();
    return new Database(await place.openMember(identity), identity.seed, place);
  } catch (error) {
    await place.release();
    throw error;
  }
}

/**
 * Joins the space that `token` invites to, at the address of the replica that made the token, and
 * takes in its data. If that is cut off part-way, the same call carries on where it stopped.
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
  const { Network } = await import('./network.ts');

  const place = await Directory.lockNew(parseText(directory, 'The directory'), given.passphrase);
  place.storeAddress = storeAddress;
  let replica: Replica | undefined;
  let mayBeAdmitted = false;
  try {
    const unfinished = await place.identity();
    const identity = unfinished ?? {
      space: invitation.space,
      seed: systemEnvironment.randomBytes(seedBytes),
      store: firstStore,
    };
    if (unfinished === undefined) await place.claim().then(() => place.adopt(identity));
    if (identity.space !== invitation.space) throw holdsReplica(directory);
    const joiner = await place.openReplica(identity);
    replica = joiner;
    if (isMember(joiner)) throw holdsReplica(directory);
    joiner.throwIfHalted();
    const onSecretSent = (): void => {
      mayBeAdmitted = true;
    };
    const network = new Network({ replica: joiner, seed: identity.seed });
    await network
      .sync(target, given.signal, { invitation, name, onSecretSent })
      .catch((error: unknown) => {
        // Once it holds its admission a replica is whole; what is left is an ordinary sync.
        if (!isMember(joiner) || !isCutOff(error)) throw error;
      });
    return new Database(joiner, identity.seed, place);
  } catch (error) {
    await replica?.close();
    const canResume = mayBeAdmitted && !(error instanceof InvitationError);
    await (canResume ? place.release() : place.abandon());
    throw canResume ? resumable(error) : error;
  }
}

function isCutOff(error: unknown): boolean {
  return (
    error instanceof QuorateError && (error.code === 'PEER_UNREACHABLE' || error.code === 'ABORTED')
  );
}

function resumable(error: unknown): unknown {
  if (!isCutOff(error)) return error;
  const { code, message } = error as QuorateError;
  return errorFromCode(
    code,
    `${message} The join is not finished: run the same one again to carry on.`,
  );
}
