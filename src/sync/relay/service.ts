// A relay's end of one connection.
import { toHex } from '../../base/bytes.ts';
import type { Hash } from '../../base/crypto.ts';
import type { Environment } from '../../base/environment.ts';
import { ProtocolError, QuorateError, RefusedError, StorageError } from '../../base/errors.ts';
import type { Channel } from '../channel.ts';
import { secureAsListener } from '../handshake.ts';
import type { Link } from '../link.ts';
import { firstReceipt, secureWithin } from './client.ts';
import type { Depot, Owner } from './depot.ts';
import { decodeRequest, encodeReply, type Reply, type Request, receiptBytes } from './messages.ts';

export interface RelayUser extends Owner {
  readonly secret: Hash;
  /** May see and copy the parcels of every space. */
  readonly forwards: boolean;
}

/** `findUser` is asked at each request, so that a revocation holds at once. Fails with the reason for the end. */
export async function serveClient(
  link: Link,
  secret: Hash,
  {
    depot,
    findUser,
    environment,
  }: { depot: Depot; findUser: (secret: Hash) => RelayUser | undefined; environment: Environment },
): Promise<never> {
  const channel: Channel = await secureWithin(link, secureAsListener, secret, environment);
  let receipt = firstReceipt;
  /** Undefined until something is listed, and again once a change has been told. */
  let watched: { box: string | undefined } | undefined;
  const onChange = (box: string): void => {
    if (watched === undefined || (watched.box ?? box) !== box) return;
    watched = undefined;
    channel.send(encodeReply({ kind: 'changed' }, firstReceipt));
  };
  depot.listeners.add(onChange);
  try {
    for (;;) {
      const [request, echoed] = decodeRequest(await channel.receive());
      if (echoed !== receipt)
        throw new ProtocolError('The client asked before it had read the last reply.');
      const user = findUser(secret);
      if (request.kind === 'list') watched = request;
      const reply = await answer(request, user, depot).catch(asFailure);
      receipt = toHex(environment.randomBytes(receiptBytes));
      channel.send(encodeReply(reply, receipt));
      if (user === undefined) throw revoked();
    }
  } finally {
    depot.listeners.delete(onChange);
    channel.close();
  }
}

const revoked = (): RefusedError => new RefusedError('The token has been revoked.');

async function answer(request: Request, user: RelayUser | undefined, depot: Depot): Promise<Reply> {
  if (user === undefined) throw revoked();
  switch (request.kind) {
    case 'list':
      if (request.box === undefined && !user.forwards)
        throw new RefusedError(
          `${user.name} may not forward. Ask the operator for a token made with --forwards.`,
        );
      return { kind: 'listing', ...depot.list(request.box, request.cursor) };
    case 'get':
      return { kind: 'done', bytes: await depot.get(request.label) };
    case 'put':
      await depot.put(request.bytes, user);
      return { kind: 'done' };
    case 'delete':
      await depot.delete(request.label);
      return { kind: 'done' };
  }
}

/** A failure of the disk names a path, which is not the client's business. */
function asFailure(error: unknown): Reply {
  if (!(error instanceof QuorateError)) throw error;
  if (error.cause)
    return { kind: 'failed', error: new StorageError('Its disk is full, or has failed.') };
  const isFlaw = error instanceof ProtocolError;
  return {
    kind: 'failed',
    error: isFlaw ? new RefusedError(`What it was given ${error.message}.`) : error,
  };
}
