// The three ways to get a database.
import { Signer, seedBytes } from '../base/crypto.ts';
import { systemEnvironment } from '../base/environment.ts';
import {
  errorFromCode,
  InvitationError,
  LockedError,
  NoReplicaError,
  QuorateError,
} from '../base/errors.ts';
import { limits } from '../base/limits.ts';
import { parseName } from '../protocol/names.ts';
import { rules, spaceIdOf } from '../protocol/records.ts';
import { foundSpace, makeGenesis } from '../replica/joining.ts';
import type { Replica } from '../replica/replica.ts';
import { parseAddress } from '../sync/address.ts';
import { parseToken } from '../sync/token.ts';
import { Database } from './database.ts';
import { claimDirectory, inUse, openReplica } from './directory.ts';
import { type Identity, readIdentity } from './identity.ts';
import { parseInteger, parseOneOf, parseOptions, parseText } from './options.ts';
import type { CreateOptions, JoinOptions } from './types.ts';

/** Starts a new space, with this replica as its only member, in a new or empty directory. */
export async function create(directory: string, options: CreateOptions): Promise<Database> {
  const given = parseOptions(options, 'create', ['name', 'rule', 'weight']);
  const seed = systemEnvironment.randomBytes(seedBytes);
  const founder = {
    name: parseName(given.name),
    rule: parseOneOf(given.rule ?? 'resilient', 'rule', rules),
    weight: parseInteger(given.weight ?? 1, 'weight', 1, limits.maxWeight),
    publicKey: new Signer(seed).publicKey,
  };
  const genesis = makeGenesis(founder, systemEnvironment);
  const identity = { space: spaceIdOf(genesis), seed };
  const undo = await claimDirectory(parseText(directory, 'The directory'), identity);
  let replica: Replica | undefined;
  try {
    replica = await openReplica(directory, identity, { create: true });
    await foundSpace(replica, genesis);
    return new Database(replica, seed);
  } catch (error) {
    await replica?.close();
    await undo();
    throw error;
  }
}

/** Opens the replica that `create` or `join` made in a directory. */
export async function open(directory: string): Promise<Database> {
  const identity = await readIdentity(parseText(directory, 'The directory'));
  if (identity === undefined) {
    throw new NoReplicaError(
      `There is no replica in ${directory}. Make one with \`quorate init\` or \`quorate join\`, or name another directory.`,
    );
  }
  const replica = await openReplica(directory, identity, { create: false });
  if (isMember(replica)) return new Database(replica, identity.seed);
  await replica.close();
  throw new NoReplicaError(
    `The replica in ${directory} was never finished. If it was joining, run the same join again; otherwise delete the directory and start over.`,
  );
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
  const given = parseOptions(options, 'join', ['name', 'signal']);
  const name = parseName(given.name);
  const { Network } = await import('./network.ts');

  const unfinished = await readIdentity(parseText(directory, 'The directory'));
  if (unfinished !== undefined && unfinished.space !== invitation.space)
    throw inUse(directory, true);
  const identity = unfinished ?? {
    space: invitation.space,
    seed: systemEnvironment.randomBytes(seedBytes),
  };
  const undo = unfinished ? undefined : await claimDirectory(directory, identity);
  let replica: Replica | undefined;
  let mayBeAdmitted = false;
  try {
    replica = await openUnfinished(directory, identity);
    const onSecretSent = (): void => {
      mayBeAdmitted = true;
    };
    await new Network({ replica, seed: identity.seed }).sync(target, given.signal, {
      invitation,
      name,
      onSecretSent,
    });
    return new Database(replica, identity.seed);
  } catch (error) {
    // Once it holds its admission a replica is whole; what is left is an ordinary sync.
    if (replica && isMember(replica) && isCutOff(error))
      return new Database(replica, identity.seed);
    await replica?.close();
    if (mayBeAdmitted && !(error instanceof InvitationError)) throw resumable(error);
    await undo?.();
    throw error;
  }
}

async function openUnfinished(directory: string, identity: Identity): Promise<Replica> {
  const replica = await openReplica(directory, identity, { create: true }).catch(
    (error: unknown) => {
      throw error instanceof LockedError ? inUse(directory, true) : error;
    },
  );
  if (!isMember(replica)) return replica;
  await replica.close();
  throw inUse(directory, true);
}

function isMember({ log, self }: Replica): boolean {
  return log.heads.has(self);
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
