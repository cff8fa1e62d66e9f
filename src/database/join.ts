// Joining a space, in a directory or in a browser, and carrying on with a join that was cut off.
//
// A key is admitted once. If two inviters admitted it on different terms, the joiner could not know
// which would be committed, and so whether to store data. So the key of an unfinished join is used
// again only at an inviter that already knows it, and only on the same terms. Otherwise a new one is made.
import { seedBytes } from '../base/crypto.ts';
import { systemEnvironment } from '../base/environment.ts';
import { errorFromCode, InvitationError, QuorateError, RefusedError } from '../base/errors.ts';
import type { Joining } from '../sync/greeting.ts';
import { Network } from './network.ts';
import type { Runtime } from './runtime.ts';

/** Where the joiner's key and store are kept. */
export interface JoinTarget {
  /** The open replica that an earlier attempt left. It has signed nothing. */
  readonly unfinished: Runtime | undefined;
  /** Stores this key in place of any other, and opens a replica for it on an empty store. */
  reset(seed: Uint8Array): Promise<Runtime>;
  /** Removes what `reset` made, where there was nothing before. */
  discard(): Promise<void>;
}

/** Resolves with the open replica of a member. If it fails, it leaves no replica open. */
export async function joinSpace(
  target: JoinTarget,
  address: string,
  joining: Joining,
  signal: AbortSignal | undefined,
): Promise<Runtime> {
  const { unfinished } = target;
  if (unfinished && (await resume(unfinished, address, joining, signal))) return unfinished;

  let runtime: Runtime | undefined;
  let isSecretSent = false;
  const onSecretSent = (): void => {
    isSecretSent = true;
  };
  try {
    runtime = await target.reset(systemEnvironment.randomBytes(seedBytes));
    await redeem(runtime, address, { ...joining, onSecretSent }, signal);
    return runtime;
  } catch (error) {
    await runtime?.replica.close();
    if (isSecretSent && !(error instanceof InvitationError)) throw resumable(error);
    // The new key was not admitted, so the earlier join must still be able to finish.
    if (unfinished) await (await target.reset(unfinished.seed)).replica.close();
    else await target.discard();
    throw error;
  }
}

/** False, with the replica closed, if the invitation cannot be used with its key. */
async function resume(
  runtime: Runtime,
  address: string,
  joining: Joining,
  signal: AbortSignal | undefined,
): Promise<boolean> {
  let isKnown = false;
  try {
    isKnown = await new Network(runtime).isKnownToInviter(address, signal, joining.invitation);
    if (isKnown) await redeem(runtime, address, joining, signal);
    else await runtime.replica.close();
    return isKnown;
  } catch (error) {
    await runtime.replica.close();
    if (isKnown && error instanceof RefusedError && !hasJoined(runtime)) return false;
    throw resumable(error);
  }
}

async function redeem(
  runtime: Runtime,
  address: string,
  joining: Joining,
  signal: AbortSignal | undefined,
): Promise<void> {
  try {
    await new Network(runtime).sync(address, signal, joining);
  } catch (error) {
    // Once it holds its admission a replica is whole; what is left is an ordinary sync.
    if (!hasJoined(runtime) || !isCutOff(error)) throw error;
  }
}

const hasJoined = ({ replica }: Runtime): boolean => replica.log.heads.has(replica.self);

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
