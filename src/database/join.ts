// Joining a space, in a directory or in a browser, and carrying on with a join that was cut off.
//
// A key is admitted once. If two inviters admitted it on different terms, the joiner could not know
// which would be committed, and so whether to store data. So the key of an unfinished join is used
// again only at an inviter that already knows it, and only on the same terms. Otherwise a new one is made.
import { seedBytes } from '../base/crypto.ts';
import { systemEnvironment } from '../base/environment.ts';
import { errorFromCode, InvitationError, QuorateError, RefusedError } from '../base/errors.ts';
import type { Joining, Party } from '../sync/greeting.ts';
import { Network } from './network.ts';

/** Where the joiner's key and store are kept. */
export interface JoinTarget {
  /** The open replica that an earlier attempt left. It has signed nothing. */
  readonly unfinished: Party | undefined;
  /** Stores this key in place of any other, and opens a replica for it on an empty store. */
  reset(seed: Uint8Array): Promise<Party>;
  /** Removes what `reset` made, where there was nothing before. */
  discard(): Promise<void>;
}

/** Resolves with the open replica of a member. If it fails, it leaves no replica open. */
export async function joinSpace(
  target: JoinTarget,
  address: string,
  joining: Joining,
  signal: AbortSignal | undefined,
): Promise<Party> {
  const { unfinished } = target;
  if (unfinished && (await resume(unfinished, address, joining, signal))) return unfinished;

  let party: Party | undefined;
  let isSecretSent = false;
  const onSecretSent = (): void => {
    isSecretSent = true;
  };
  try {
    party = await target.reset(systemEnvironment.randomBytes(seedBytes));
    await redeem(party, address, { ...joining, onSecretSent }, signal);
    return party;
  } catch (error) {
    await party?.replica.close();
    if (isSecretSent && !(error instanceof InvitationError)) throw resumable(error);
    // The new key was not admitted, so the earlier join must still be able to finish.
    if (unfinished) await (await target.reset(unfinished.seed)).replica.close();
    else await target.discard();
    throw error;
  }
}

/** False, with the replica closed, if the invitation cannot be used with its key. */
async function resume(
  party: Party,
  address: string,
  joining: Joining,
  signal: AbortSignal | undefined,
): Promise<boolean> {
  let isKnown = false;
  try {
    isKnown = await new Network(party).isKnownToInviter(address, signal, joining.invitation);
    if (isKnown) await redeem(party, address, joining, signal);
    else await party.replica.close();
    return isKnown;
  } catch (error) {
    await party.replica.close();
    if (isKnown && error instanceof RefusedError && !hasJoined(party)) return false;
    throw resumable(error);
  }
}

async function redeem(
  party: Party,
  address: string,
  joining: Joining,
  signal: AbortSignal | undefined,
): Promise<void> {
  try {
    await new Network(party).sync(address, signal, joining);
  } catch (error) {
    // Once it holds its admission a replica is whole; what is left is an ordinary sync.
    if (!hasJoined(party) || !isCutOff(error)) throw error;
  }
}

const hasJoined = ({ replica }: Party): boolean => replica.log.heads.has(replica.self);

function isCutOff(error: unknown): error is QuorateError {
  return (
    error instanceof QuorateError && (error.code === 'PEER_UNREACHABLE' || error.code === 'ABORTED')
  );
}

function resumable(error: unknown): unknown {
  if (!isCutOff(error)) return error;
  return errorFromCode(
    error.code,
    `${error.message} The join is not finished: run the same one again to carry on.`,
  );
}
